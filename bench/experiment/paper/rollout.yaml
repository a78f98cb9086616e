version: 1
title: Adaptive AIMD beside Reno
description: Figures 9 and 15 of Shorten and Leith. Of 25 flows, some are Reno and the rest are new. The controllers run on the hosts.

parts:
  - title: 155 Mbit/s, 40 ms and 25 packets
    duration: 10s
    warmup: 4s
    links: [{rate: 155mbit, delay: 20ms, buffer: 25p}]
    flows:
      - {name: new, cc: $cc, count: $new, start: 0s..1s, split: false}
      - {name: old, cc: reno, count: $old, start: 0s..1s, split: false}
    sweep:
      mix:
        - {cc: reno, new: 0, old: 25}
        - {cc: "aimd:pacing=off", new: 6, old: 19}
        - {cc: "aimd:pacing=off", new: 12, old: 13}
        - {cc: "aimd:pacing=off", new: 19, old: 6}
        - {cc: "aimd:pacing=off", new: 25, old: 0}
        - {cc: cubic, new: 12, old: 13}
        - {cc: bbr, new: 12, old: 13}
    plots: [up.utilisation, up.loss, old.share]
    quick: {duration: 6s, warmup: 3s, sweep: {mix: [{cc: reno, new: 0, old: 25}, {cc: "aimd:pacing=off", new: 25, old: 0}]}}

  - title: 155 Mbit/s, 120 ms and 125 packets, with 1% of web traffic
    duration: 40s
    warmup: 15s
    links: [{rate: 155mbit, delay: 60ms, buffer: 125p}]
    flows:
      - {name: new, cc: $cc, count: 12, start: 0s..2s, split: false}
      - {name: old, cc: reno, count: 13, start: 0s..2s, split: false}
      - {name: web, cc: reno, traffic: web, count: 10, size: 30kB, think: 1s, split: false}
    sweep:
      cc: ["aimd:pacing=off"]
    plots: [new.peak_window_packets, old.peak_window_packets, old.share]
    quick: {duration: 12s, warmup: 5s, sweep: {cc: ["aimd:pacing=off"]}}
