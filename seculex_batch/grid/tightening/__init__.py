"""Move linear limits until envelopes hold in a power flow."""
