"""The paper's experiments: scenarios, sweeps, the classical baseline, tables and figures."""
