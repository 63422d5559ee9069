"""What a run cost, by part, and its carbon."""

from math import fsum

import numpy as np

from voltcab.results.energy import ChargingFlow
from voltcab.results.record import Record
from voltcab.scenario.money_sections import CarbonSettings, CostSettings
from voltcab.world.bills import station_bill, vehicle_bill


def spending(
    record: Record, flow: ChargingFlow, car_km: np.ndarray, on_duty_h: float, refill_kwh: float
) -> dict[str, float]:
    costs, seconds = CostSettings(**record.settings["costs"]), record.end_s - record.warmup_s
    loads_kw = {station: kw.to_numpy() for station, kw in flow.by_quarter.groupby(level=0)}
    stations = [station_bill(costs, site, loads_kw.get(n, []), seconds) for n, site in enumerate(record.sites)]
    cars = [vehicle_bill(costs, kind, seconds) for kind in record.kinds]
    return {
        "travel_cost": car_km @ [kind.per_km for kind in record.kinds],
        "charging_cost": flow.by_minute.cost.sum() + flow.by_minute.home_cost.sum(),
        "overnight_cost": costs.overnight_per_kwh * refill_kwh,
        "fleet_cost": fsum(bill.fleet_cost for bill in cars),
        "driver_cost": costs.per_driver_hour * on_duty_h,
        "battery_cost": fsum(bill.battery_cost for bill in cars),
        "charger_cost": fsum(bill.charger_cost for bill in stations),
        "demand_charge": fsum(bill.demand_charge for bill in stations),
    }


def carbon(record: Record, grid_kwh: float, petrol_km: np.ndarray) -> dict[str, float | None]:
    """`petrol_km` is what a petrol car would have driven in place of each car."""
    factors = CarbonSettings(**record.settings.get("carbon", {}))
    if factors.grid_g_per_kwh is None:
        return {"co2_kg": None, "petrol_co2_kg": None}
    return {
        "co2_kg": grid_kwh * factors.grid_g_per_kwh / 1000,
        "petrol_co2_kg": petrol_km @ [kind.petrol_g_per_km for kind in record.kinds] / 1000,
    }
