version: 1
title: Traffic on the way back
description: >
  Figure 12 of Shorten and Leith: 25 flows at 155 Mbit/s, 40 ms and 125 packets, whose ACKs queue behind 20 Reno
  flows that go the other way. The hosts go from Linux's TCP to a simulator's, a step at a time. The controllers run on the hosts.

duration: 9s
warmup: 3s
links: [{rate: 155mbit, delay: 20ms, buffer: 125p}]
plots: [up.utilisation, up.loss, down.utilisation]
quick: {duration: 6s, warmup: 3s}

parts:
  - title: The paper's controllers
    sack: $sack
    delayed-acks: $delayed
    flows:
      - {name: forward, cc: "${cc}:pacing=off,growth=${growth}", count: 25, start: 0s..1s, split: false}
      - {name: back, cc: "newreno:pacing=off,growth=${growth}", count: 20, direction: down, start: 0s..1s, split: false}
    sweep:
      hosts:
        - {sack: true, delayed: true, growth: packets}
        - {sack: true, delayed: false, growth: acks}
        - {sack: false, delayed: true, growth: acks}
        - {sack: false, delayed: false, growth: acks}
      cc: [newreno, aimd]
    quick: {sweep: {hosts: [{sack: false, delayed: false, growth: acks}]}}

  - title: CUBIC and BBR, on Linux's TCP
    flows:
      - {name: forward, cc: $cc, count: 25, start: 0s..1s, split: false}
      - {name: back, cc: reno, count: 20, direction: down, start: 0s..1s, split: false}
    sweep:
      cc: [cubic, bbr]
    quick: {sweep: {cc: [cubic]}}
