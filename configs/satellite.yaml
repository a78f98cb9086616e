# A geostationary link: a long round trip, and a slow way up.
# Run it with: sudo shaperd --config configs/satellite.yaml

lan: eth1
wan: eth2 # to the satellite modem

rate-up: 4.75mbit
rate-down: 47mbit

# The path has its own delay, so this only sizes the buffer. A whole BDP would add 600 ms.
rtt: 600ms
buffer: 10%BDP

# At this round trip slow start is most of a transfer, and only a paced one gets past a small buffer.
# Use linkpaced if hosts run BBR, or the path loses packets at random.
proxy: lan
cc: paced-westwood
split-after: 4kB # requests pass, and little of an upload goes unpaced

# Each host gets an equal share, and voice, games and DNS go first.
fair: hosts

rules:
  - port: [22, 5060-5061] # interactive
    split: false
