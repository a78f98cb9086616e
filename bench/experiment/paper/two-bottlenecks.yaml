version: 1
title: Two bottlenecks
description: >
  Figures 13 and 14 of Shorten and Leith. One flow crosses 40 and then 100 Mbit/s. A second crosses
  only the faster link for a while, and so adds a second queue to the first one's path.

duration: 40s
warmup: 10s
links:
  - {rate: 40mbit, delay: 1.5ms, buffer: 30p}
  - {rate: 100mbit, delay: 10ms, buffer: 80p}
plots: [beta, queue, long.share, cross.goodput_bps]

parts:
  - title: The cross flow runs from 25 to 30 s, as in the paper
    flows:
      - {name: long, cc: $cc}
      - {name: cross, cc: $cc, links: 2, start: 25s, stop: 30s}
    sweep:
      cc: ["aimd:pacing=off", aimd, cubic, bbr]
    quick:
      duration: 12s
      warmup: 2s
      flows:
        - {name: long, cc: $cc}
        - {name: cross, cc: $cc, links: 2, start: 4s, stop: 9s}
      sweep: {cc: [aimd]}

  - title: It runs from 10 to 30 s, so that the long flow has time to fill both queues
    flows:
      - {name: long, cc: "aimd:pacing=off"}
      - {name: cross, cc: "aimd:pacing=off", links: 2, start: 10s, stop: 30s}
    repeats: 2
    quick: {duration: 12s, warmup: 2s, repeats: 1}
