version: 1
title: Adaptive AIMD on small buffers
description: >
  Table I of Shorten and Leith, "On Queue Provisioning, Network Efficiency and the Transmission
  Control Protocol". Its figures appear to be iperf's goodput, which is at most 95.6% of the link here.

whole-epochs: true
flows:
  - {cc: $cc, count: $flows, start: 0s..1s}
plots: [up.share, up.utilisation, up.loss]

parts:
  - title: 20 Mbit/s and 150 ms
    duration: 100s
    warmup: 20s
    links: [{rate: 20mbit, delay: 75ms, buffer: $buffer}]
    sweep:
      row: [{flows: 1, buffer: 25%BDP}, {flows: 10, buffer: 4%BDP}, {flows: 25, buffer: 2%BDP}, {flows: 50, buffer: 2%BDP}]
      cc: [reno, aimd, cubic, bbr]
    quick: {duration: 12s, warmup: 4s, sweep: {row: [{flows: 10, buffer: 4%BDP}]}}

  - title: 40 Mbit/s and 75 ms
    duration: 55s
    warmup: 10s
    links: [{rate: 40mbit, delay: 37.5ms, buffer: $buffer}]
    sweep:
      row: [{flows: 1, buffer: 25%BDP}, {flows: 10, buffer: 4%BDP}, {flows: 25, buffer: 2%BDP}, {flows: 50, buffer: 2%BDP}]
      cc: [reno, aimd, cubic, bbr]
    quick: {duration: 12s, warmup: 4s, sweep: {row: [{flows: 10, buffer: 4%BDP}]}}

  - title: 200 Mbit/s and 25 ms
    duration: 17s
    warmup: 3s
    links: [{rate: 200mbit, delay: 12.5ms, buffer: $buffer}]
    sweep:
      row: [{flows: 1, buffer: 15%BDP}, {flows: 10, buffer: 8%BDP}, {flows: 25, buffer: 6%BDP}, {flows: 50, buffer: 4%BDP}]
      cc: [reno, aimd, cubic, bbr]
    quick: {duration: 5s, warmup: 2s, sweep: {row: [{flows: 10, buffer: 8%BDP}], cc: [reno, aimd]}}
