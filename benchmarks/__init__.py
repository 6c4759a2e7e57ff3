"""segscope against its peers. scripts/bench runs this."""
