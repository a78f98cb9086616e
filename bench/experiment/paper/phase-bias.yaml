version: 1
title: Phase effects
description: >
  Section 4.2 of Chang, Huynh and Gray, at twice the rate and half the delay: a packet takes 5 ms, the pipe holds 22 and
  the buffer 15. The second flow's round trip is longer than the first's by up to two packets' times. The paper gives no times
  of starting. Its plateau needs the first flow to have reached its greatest window, so the second starts later.

duration: 55s
warmup: 15s
delayed-acks: false
max-lateness: 2ms # two fifths of a packet's time
links: [{rate: 2422.4kbit, delay: 52.75ms, buffer: 15p, queue: $queue}]
flows:
  - {name: first, cc: $cc, window: $window}
  - {name: second, cc: $cc, window: $window, rtt: $rtt, start: 7s..8s}
sweep:
  rtt: [106ms, 107ms, 108ms, 109ms, 110ms, 111ms, 112ms, 113ms, 114ms, 115ms, 116ms, 117ms]
  scheme:
    - {cc: "tahoe:pacing=off,growth=acks,initial_window=1,window_max=32", window: 64p, queue: droptail}
    - {cc: "tahoe:pacing=off,growth=acks,initial_window=1,window_max=32", window: 64p, queue: randomdrop}
    - {cc: arb, window: 32p, queue: droptail}
    - {cc: cubic, window: 32p, queue: droptail}
    - {cc: bbr, window: 32p, queue: droptail}
plots: [first.share]
quick: {duration: 18s, warmup: 10s, sweep: {rtt: [110ms, 112ms]}}
