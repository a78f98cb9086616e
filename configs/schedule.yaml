# A link that varies as schedule.csv says, with a second, longer path beside it.
# Run it with: sudo shaperd --config configs/schedule.yaml

trace: schedule.csv # beside this file
buffer: 200p
queue: fq_codel:ecn
jitter: 1ms:normal
proxy: off

rules:
  - port: 5202
    delay: 40ms # each way, on top of the schedule's
