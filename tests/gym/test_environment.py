import warnings

import gymnasium
import numpy as np
import pytest
from cities import on_grid, on_plane
from gymnasium.utils.env_checker import check_env
from invariants import check_invariants

import voltcab
import voltcab.gym
from voltcab import InputError, PolicyError, ZoneAgent

DAY = {"fleet__battery_kwh": 20, "fleet__size": 14, "stations__count": 3, "costs__per_vehicle_day": 60}


def make(scenario, **settings):
    return gymnasium.make("voltcab/Fleet-v0", scenario=scenario, **{"zones": 4} | settings)


def episode(env, act, seed=5, **options):
    seen, rewards, ended = [env.reset(seed=seed, **options)[0]], [], False
    while not ended:
        observation, reward, terminated, ended, _ = env.step(act(seen[-1]))
        assert observation in env.observation_space and not terminated
        seen.append(observation)
        rewards.append(reward)
    return seen, np.array(rewards)


def rule(seen):
    return np.column_stack([seen["free_soc"] < 0.6, seen["free_cars"] > 1, seen["requests"] / 1000]).astype(np.float32)


class Rule(ZoneAgent):
    def act(self, observation):
        return rule(observation)


def test_gymnasium_finds_no_fault():
    with warnings.catch_warnings(action="error"):
        check_env(make(on_plane()).unwrapped)


@pytest.mark.slow
def test_a_seed_repeats_an_episode_alone_and_in_a_vector():
    scenario = on_plane(hours=2, **DAY)
    env = make(scenario)
    first, other, again = (episode(env, rule, seed)[1] for seed in (5, 6, 5))
    assert first.tolist() == again.tolist() != other.tolist() and len(first) == 12
    for mode, extra in (("sync", {}), ("async", {"context": "spawn"})):
        envs = gymnasium.make_vec("voltcab/Fleet-v0", 2, mode, extra, scenario=scenario, zones=4)
        seen, rewards = envs.reset(seed=5)[0], []
        for _ in range(14):  # into the next episode
            seen, reward, *_ = envs.step(np.array([rule({k: v[n] for k, v in seen.items()}) for n in range(2)]))
            rewards.append(reward)
        envs.close()
        assert np.transpose(rewards)[:, :12].tolist() == [first.tolist(), other.tolist()]


@pytest.mark.parametrize("dispatch", ["power-of-d", "pooled"])
def test_an_agent_named_as_a_policy_makes_the_same_day(grid_file, dispatch):
    scenario = on_grid(grid_file, dispatch__policy=dispatch, fleet__seats=3, **DAY)
    episode(env := make(scenario), rule)
    named = voltcab.run(scenario.changed({"seed": 5, "charging.policy": f"{__name__}:Rule", "charging.zones": 4}))
    assert named.activities.equals(env.unwrapped.results.activities)
    assert {"repositioning", "charging"} <= set(named.activities.state)
    check_invariants(named)


def test_observations_agree_with_the_tables(grid_file):
    seen, _ = episode(env := make(on_grid(grid_file, prices__tariff={"00:00": 0.1, "02:00": 0.3}, **DAY)), rule)
    results, centres = env.unwrapped.results, np.array(env.unwrapped.centres_km)
    xy = results.nodes.set_index("node").loc[results.riders.origin, ["x_km", "y_km"]].to_numpy()
    zone = np.linalg.norm(xy[:, None] - centres, axis=2).round(6)
    clear = np.diff(np.sort(zone)[:, :2]).ravel() > 0
    for turn, observation in enumerate(seen[1:-1], start=1):
        at_s = 600 * turn
        states = results.activities.query("start_s < @at_s <= end_s").state
        assert observation["busy_cars"].sum() == states.isin(["to_pickup", "with_rider"]).sum()
        assert observation["free_cars"].sum() == states.isin(["idle", "repositioning"]).sum()
        assert observation["free_ports"].sum() == results.summary["ports"] - (states == "charging").sum()
        recent = results.riders.request_s.between(at_s - 600, at_s, "left").to_numpy()
        assert observation["requests"].sum() == recent.sum()
        assert (observation["requests"] >= np.bincount(zone.argmin(axis=1)[recent & clear], minlength=4)).all()
        assert observation["time_of_day"] == pytest.approx(at_s / 86400)
        assert observation["price"] == pytest.approx(0.1 if at_s < 7200 else 0.3)


def test_orders_move_the_fullest_and_charge_the_emptiest():
    env = make(on_plane(demand__trips_per_day=0, fleet__initial_soc=[0.3, 0.8]), zones=[[2, 2.5], [500, 2.5]])
    assert env.reset(seed=1)[0]["free_cars"].tolist() == [8, 0]
    by_charge = sorted(env.unwrapped.model.fleet.vehicles, key=lambda car: car.soc)
    env.step(np.array([[0.25, 0, 0], [0, 0, 0]], np.float32))
    assert [car.station is not None for car in by_charge] == [True] * 2 + [False] * 6

    env = make(on_plane(demand__trips_per_day=1, fleet__size=40, fleet__initial_soc=[0.3, 0.8]), zones=[[0, 2], [5, 2]])
    west, east = env.reset(seed=1, options={"demand.trips_per_day": 0, "fleet.placement": "random"})[0]["free_cars"]
    after = env.step(np.array([[0, 0.5, 0], [0, 0, 1]], np.float32))[0]
    assert after["free_cars"].tolist() == [west - round(west / 2), east + round(west / 2)] and west > 5


@pytest.mark.parametrize("warmup_hours", [0, 1])
def test_rewards_add_up_to_the_bill_and_come_as_they_are_earned(warmup_hours):
    costs = {"per_km": 0.2, "per_driver_hour": 10, "per_port": 9e5, "per_battery_kwh": 2000, "overnight_per_kwh": 0.01}
    changes = DAY | {f"costs__{name}": value for name, value in costs.items()}
    scenario = on_plane(hours=8, warmup_hours=warmup_hours, prices__per_kwh=2, stations__efficiency=0.8, **changes)
    _, rewards = episode(env := make(scenario), rule)
    summary = env.unwrapped.results.summary
    others = ("travel_cost", "fleet_cost", "driver_cost", "charger_cost", "battery_cost")
    # At one price, a kWh costs the same whether it was bought today or taken from a battery.
    expected = summary["revenue"] - sum(summary[name] for name in others) - 2 / 0.8 * summary["energy_used_kwh"]
    assert rewards.sum() == pytest.approx(expected)
    assert not rewards[: 6 * warmup_hours].any()
    assert abs(rewards[-1]) < 0.5 * min(summary[name] for name in others[1:]) + 0.05 * summary["revenue"]


def test_emptying_the_batteries_earns_nothing():
    scenario = on_plane(hours=2, prices__per_kwh=3, demand__trips_per_day=0, costs__per_km=0, fleet__kwh_per_km=1e-9)
    env = make(scenario.changed({"fleet.initial_soc": [0.3, 0.3]}), zones=[[2, 2]])
    earned = []
    for charge in (0, 1):
        rewards = episode(env, lambda _, charge=charge: np.array([[charge, 0, 0]], np.float32))[1]
        earned.append((rewards, env.unwrapped.results.summary["profit"]))
    assert earned[0][1] > earned[1][1] + 100
    assert earned[0][0] == pytest.approx(earned[1][0], abs=1e-4)


def test_misuse_is_named():
    env = make(on_plane(hours=0.1)).unwrapped
    env.reset()
    for action in (np.zeros(12), np.full((4, 3), np.nan), np.full((4, 3), 2), None, "go"):
        with pytest.raises(PolicyError, match=r"shape \(4, 3\)"):
            env.step(action)
    assert env.step(np.zeros((4, 3)))[3]
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step(np.zeros((4, 3)))
    with pytest.raises(InputError, match="interval_s"):
        make(on_plane(), interval=60)
    with pytest.raises(InputError, match="No car would follow"):
        make(on_plane(fleet__size=0)).reset()
