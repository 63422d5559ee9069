"""The Mesa agents, and the base classes of their policies. An agent owns its changes of state; a policy only decides.

Each module uses only those before it: environment, rider, station, stops, vehicle, fleet, policies, operator.
Where an earlier one holds an object of a later one, its type is `Any`.
"""
