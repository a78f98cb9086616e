version: 1
title: The buffer that many flows need
description: >
  Figures 8 and 10 of Shorten and Leith, at 40 Mbit/s where they have 155, and figure 8 of Mascolo and Vacirca.

plots: [up.utilisation]

parts:
  - title: Long flows with round trips of 80 to 250 ms, and a quarter, a half and all of BDP/√n
    duration: $duration
    warmup: $warmup
    links: [{rate: 40mbit, buffer: $buffer}]
    flows: [{cc: $cc, count: $flows, rtt: 80ms..250ms, start: 0s..2s}]
    sweep:
      row:
        - {flows: 4, buffer: 12.5%BDP, duration: 140s, warmup: 40s}
        - {flows: 4, buffer: 25%BDP, duration: 140s, warmup: 30s}
        - {flows: 4, buffer: 50%BDP, duration: 140s, warmup: 20s}
        - {flows: 16, buffer: 6.25%BDP, duration: 60s, warmup: 20s}
        - {flows: 16, buffer: 12.5%BDP, duration: 60s, warmup: 20s}
        - {flows: 16, buffer: 25%BDP, duration: 60s, warmup: 15s}
        - {flows: 64, buffer: 3.125%BDP, duration: 44s, warmup: 12s}
        - {flows: 64, buffer: 6.25%BDP, duration: 44s, warmup: 12s}
        - {flows: 64, buffer: 12.5%BDP, duration: 44s, warmup: 12s}
      cc: [reno, "aimd:pacing=off"]
    quick: {sweep: {row: [{flows: 16, buffer: 12.5%BDP, duration: 14s, warmup: 6s}]}}

  - title: 16 long flows, and web traffic both ways
    duration: 44s
    warmup: 12s
    links: [{rate: 40mbit, buffer: $buffer}]
    flows:
      - {name: long, cc: $cc, count: 16, rtt: 80ms..250ms, start: 0s..2s}
      - {name: web, cc: $cc, traffic: web, count: 24, size: 30kB, think: 1s, rtt: 80ms..250ms, start: 0s..2s}
      - {name: web-back, cc: $cc, traffic: web, count: 24, size: 30kB, think: 1s, rtt: 80ms..250ms, start: 0s..2s, direction: down}
    sweep:
      buffer: [9%BDP]
      cc: [reno, "aimd:pacing=off", cubic, bbr]
    plots: [up.utilisation, web.completion_p50_seconds]
    quick: {duration: 14s, warmup: 6s, sweep: {buffer: [18%BDP], cc: [aimd]}}

  - title: 200 flows at 200 Mbit/s and 100 ms
    duration: 12s
    warmup: 6s
    links: [{rate: 200mbit, buffer: $buffer}]
    flows: [{cc: $cc, count: 200, rtt: 100ms..140ms, start: 0s..2s, split: false}]
    sweep:
      buffer: [5%BDP]
      cc: [reno, "westwood:pacing=off,beta_min=0"]
    plots: [up.utilisation, up.loss]
    quick: {duration: 7s, warmup: 4s, sweep: {buffer: [5%BDP], cc: [westwood]}}
