"""Files in and out: networks, strata, scenarios and result folders."""
