version: 1
title: Traffic on the way back
description: >
  Figures 11 and 12 of Shorten and Leith: 25 flows at 155 Mbit/s, 40 ms and 125 packets, whose ACKs
  queue behind long Reno flows that go the other way. The controllers run on the hosts.

duration: 12s
warmup: 4s
links: [{rate: 155mbit, delay: 20ms, buffer: 125p}]
flows:
  - {name: forward, cc: $cc, count: 25, start: 0s..1s, split: false}
  - {name: back, cc: reno, count: $reverse, direction: down, start: 0s..1s, split: false}
sweep:
  reverse: [10, 20]
  cc: [reno, aimd, cubic, bbr]
plots: [up.utilisation, up.loss, down.utilisation]
quick: {duration: 6s, warmup: 3s, sweep: {reverse: [20], cc: [reno, aimd]}}
