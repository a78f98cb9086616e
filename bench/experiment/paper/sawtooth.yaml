version: 1
title: Window and queue over time
description: >
  Figure 5 of Shorten and Leith, and figure 5 of Mascolo and Vacirca. After a loss, a controller that
  suits the buffer lets the queue only just empty.

duration: 150s
warmup: 20s
whole-epochs: true
flows: [{cc: $cc}]
plots: [window, queue, up.utilisation]
quick: {duration: 14s, warmup: 4s}

parts:
  - title: 10 Mbit/s, 100 ms and 25 packets
    links: [{rate: 10mbit, delay: 50ms, buffer: 25p}]
    sweep:
      cc: [reno, "aimd:pacing=off", cubic, bbr]

  - title: 40 Mbit/s, 50 ms and 10% of the BDP
    duration: 120s
    links: [{rate: 40mbit, delay: 25ms, buffer: 10%BDP}]
    sweep:
      cc: [reno, "westwood:pacing=off,beta_min=0"]
    quick: {duration: 14s}
