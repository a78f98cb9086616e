version: 1
title: The planner's advice
description: In no paper. Each buffer is the one that shaperd plan advises for 98% under aimd.

duration: $duration
warmup: $warmup
whole-epochs: true
links: [{rate: $rate, buffer: $buffer}]
flows: [{cc: aimd, count: $flows, rtt: $rtt, start: 0s..1s}]
sweep:
  path:
    - {rate: 10mbit, rtt: 10ms, flows: 1, buffer: 5p, duration: 6s, warmup: 2s}
    - {rate: 10mbit, rtt: 10ms, flows: 50, buffer: 24p, duration: 8s, warmup: 4s}
    - {rate: 10mbit, rtt: 200ms, flows: 1, buffer: 26p, duration: 290s, warmup: 10s}
    - {rate: 10mbit, rtt: 200ms, flows: 50, buffer: 31p, duration: 40s, warmup: 15s}
    - {rate: 30mbit, rtt: 30ms, flows: 1, buffer: 14p, duration: 40s, warmup: 3s}
    - {rate: 50mbit, rtt: 50ms, flows: 8, buffer: 36p, duration: 25s, warmup: 5s}
    - {rate: 200mbit, rtt: 10ms, flows: 1, buffer: 26p, duration: 28s, warmup: 2s}
    - {rate: 200mbit, rtt: 10ms, flows: 50, buffer: 31p, duration: 6s, warmup: 3s}
    - {rate: 200mbit, rtt: 40ms, flows: 1, buffer: 95p, duration: 140s, warmup: 4s}
    - {rate: 200mbit, rtt: 200ms, flows: 50, buffer: 178p, duration: 30s, warmup: 12s}
plots: [up.utilisation, up.loss]
quick:
  sweep:
    path: [{rate: 10mbit, rtt: 10ms, flows: 1, buffer: 5p, duration: 6s, warmup: 2s}]
