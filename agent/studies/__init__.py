"""Planning studies: which faults are dangerous, and which devices save them."""
