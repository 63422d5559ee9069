"""The Mesa agents. Each owns its changes of state; policies only decide."""
