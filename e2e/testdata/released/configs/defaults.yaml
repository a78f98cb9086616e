# The rate is left to the ports.
buffer: 10p
