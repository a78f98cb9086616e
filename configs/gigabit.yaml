# A gigabit link with a shallow buffer, on a machine that has a core to spare.
# Run it with: sudo shaperd --config configs/gigabit.yaml

lan: eth1
wan: eth2

rate: 990mbit
overhead: ethernet # count the preamble and the gap, as the wire does

# shaperd plan --rate 990mbit --rtt 30ms says what less would cost.
rtt: 30ms
buffer: 25%BDP

# Uploads and downloads both cross the buffer under adaptive AIMD.
# Use linkpaced if hosts run BBR, or the path loses packets at random.
proxy: both
cc: aimd
split-after: 64kB # short connections cost no socket

# A stall longer than the buffer overflows it, so keep the forwarding thread awake.
poll: hybrid
#cpus: 3 # a core that nothing else uses
#stay-awake: true # no CPU halts, at a cost in power

listen: 9420
