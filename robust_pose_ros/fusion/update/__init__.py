"""How a fix changes the state: the gate, fault exclusion, resets, and late arrivals."""
