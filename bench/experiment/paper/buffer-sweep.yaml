version: 1
title: Utilisation against the size of the buffer
description: >
  Figures 1 and 7 of Shorten and Leith, and figure 4 of Mascolo and Vacirca, "Congestion Control and
  Sizing Router Buffers in the Internet". The links of the first two are 100 Mbit/s; all run here on that of the last.

plots: [up.utilisation, up.queue_delay_seconds, up.loss]

parts:
  - title: One flow at 40 Mbit/s and 50 ms
    duration: $duration
    warmup: 8s
    whole-epochs: true
    links: [{rate: 40mbit, delay: 25ms, buffer: $buffer}]
    flows: [{cc: $cc}]
    sweep:
      # With a whole BDP the queue never empties, so more epochs would show nothing.
      size: [{buffer: 5%BDP, duration: 110s}, {buffer: 10%BDP, duration: 115s}, {buffer: 25%BDP, duration: 140s}, {buffer: 100%BDP, duration: 40s}]
      cc: [reno, aimd, aimd-switched, westwood, paced-westwood, cubic]
    quick: {warmup: 4s, sweep: {size: [{buffer: 10%BDP, duration: 14s}, {buffer: 25%BDP, duration: 14s}], cc: [reno, aimd, paced-westwood]}}

  - title: 100 flows at 40 Mbit/s and 80 ms on average
    duration: 16s
    warmup: 6s
    links: [{rate: 40mbit, buffer: $buffer}]
    flows: [{cc: $cc, count: 100, rtt: 40ms..120ms, start: 0s..3s}]
    sweep:
      buffer: [10%BDP]
      cc: [reno, aimd, cubic, bbr]
    quick: {duration: 10s, warmup: 5s, sweep: {buffer: [10%BDP], cc: [reno]}}
