"""The studies against their targets.

VOLTCAB_TEST_DATA=DATA python benchmarks/studies.py [CASE ...]
"""

from measuring import check, chicago_files, measure, run_cases


def size() -> None:
    for per_minute, cars, ports in ((5, 126, 320), (20, 427, 1280), (20, 472, 288)):
        changes: dict[str, object] = {"demand.trips_per_day": per_minute * 1440, "stations.count": ports // 8}
        summary = measure("size", "uniform-square", "--target", 0.9, changes=changes).summary
        print("    ", summary["findings"][0], f"The fluid model: {summary['first_guess']}.")
        check(f"Off Table 6's {cars} cars, %", abs(summary["fleet_size"] / cars - 1) * 100, at_most=4)
    summary = measure("size", "manhattan", "--target", 0.9).summary
    print("     Manhattan:", summary["findings"][0], f"The fluid model: {summary['first_guess']}.")


def site(city: str, ports: int, changes: dict[str, object]) -> float:
    def served(summary: dict) -> dict[str, dict]:
        return {row["variant"]: row for row in summary["tables"]["comparison"] if row["figure"] == "service_rate"}

    taken, fewer = (measure("site", city, "--ports", n, changes=changes) for n in (ports, ports * 3 // 4))
    print(*taken.summary["findings"], sep="\n")
    for other in ("random", "demand-weighted"):
        gain = -100 * served(taken.summary)[other]["difference_high"]
        check(f"{city}: lower end of the gain over {other}, points", gain, at_least=1e-9)
    aim = 100 * served(taken.summary)["random"]["mean"]
    check(f"{city}: % served with a quarter fewer ports", 100 * served(fewer.summary)["sited"]["mean"], at_least=aim)
    return taken.seconds


def site_manhattan() -> None:
    check("The Manhattan study, s", site("manhattan", 16, {}), at_most=300)


def site_chicago() -> None:
    site("chicago", 16, chicago_files() | {"fleet.size": 450})


def two_workers() -> None:
    arguments = (
        "compare",
        "manhattan",
        "--vary",
        "dispatch.d=1,2,3,4",
        "--seeds",
        6,
        "--set",
        "settle=false",
        "--workers",
    )
    one, two = (measure(*arguments, workers).seconds for workers in (1, 2))
    check("Two workers against one", one / two, at_least=1.6)


if __name__ == "__main__":
    run_cases(size, site_manhattan, site_chicago, two_workers)
