# The link alone, on the built-in lab: the hosts' own TCP meets the buffer.
# Run it with: sudo shaperd --config configs/emulator.yaml

rate: 40mbit
delay: 37.5ms # each way
buffer: 62p
queue: randomdrop
seed: 1 # the same arrivals meet the same drops
proxy: off
