"""What is wrong with one model. Each kind of finding comes from one small function; see `detect`."""
