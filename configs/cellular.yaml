# A mobile link on the built-in lab, played from a trace in Mahimahi's format.
# Run it with: sudo shaperd --config configs/cellular.yaml

# This trace is made up: four seconds at 1 to 6 Mbit/s, and a fade. Put a recorded one in its place.
trace-down: cellular.down # beside this file
rate-up: 2mbit
delay: 25ms # each way
buffer: 100p
queue: fq_codel

# Downloads cross the link under paced Westwood.
proxy: wan
cc: paced-westwood
