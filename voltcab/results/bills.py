"""What a run cost, by part, and its carbon."""

from voltcab.results.energy import ChargingFlow
from voltcab.results.record import Record
from voltcab.scenario.money_sections import CarbonSettings, CostSettings
from voltcab.timing.clock import DAY_S
from voltcab.world.bills import MONTH_S, battery_cost, charger_cost


def spending(record: Record, flow: ChargingFlow, km: float, on_duty_h: float, refill_kwh: float) -> dict[str, float]:
    costs, seconds = CostSettings(**record.settings["costs"]), record.end_s - record.warmup_s
    paid = record.station_rows.depot.to_numpy(bool) | (costs.stations_paid == "all")
    return {
        "travel_cost": costs.per_km * km,
        "charging_cost": flow.by_minute.cost.sum() + flow.by_minute.home_cost.sum(),
        "overnight_cost": costs.overnight_per_kwh * refill_kwh,
        "fleet_cost": costs.per_vehicle_day * len(record.vehicles) * seconds / DAY_S,
        "driver_cost": costs.per_driver_hour * on_duty_h,
        "battery_cost": battery_cost(costs, record.vehicles.battery_kwh.sum(), seconds),
        "charger_cost": charger_cost(costs, record.station_rows.port_kw.to_numpy()[paid], seconds),
        "demand_charge": costs.per_kw_month * flow.by_station.peak_kw.to_numpy()[paid].sum() * seconds / MONTH_S,
    }


def carbon(record: Record, grid_kwh: float, petrol_km: float) -> dict[str, float | None]:
    factors = CarbonSettings(**record.settings.get("carbon", {}))
    if factors.grid_g_per_kwh is None:
        return {"co2_kg": None, "petrol_co2_kg": None}
    return {
        "co2_kg": grid_kwh * factors.grid_g_per_kwh / 1000,
        "petrol_co2_kg": petrol_km * factors.petrol_g_per_km / 1000,
    }
