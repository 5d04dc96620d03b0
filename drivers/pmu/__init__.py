"""IEEE C37.118.2 synchrophasor streams. Only `client` does I/O."""
