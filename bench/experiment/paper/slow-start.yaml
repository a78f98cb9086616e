version: 1
title: Slow start into a small buffer
description: >
  Figures 1 and 4 to 9 of Razdan, Nandan, Wang, Sanadidi and Gerla, "Enhancing TCP Performance in Networks with Small
  Buffers", at five times the rate and a fifth of the delay. The pipe holds 105 packets. Each run is measured from its first packet.

duration: 8s
warmup: 0s

parts:
  - title: One flow
    links: [{rate: 11355kbit, delay: 56ms, buffer: $buffer}]
    flows: [{cc: $cc, window: 100p}]
    sweep:
      buffer: [2p, 4p, 15p, 38p]
      cc: ["tahoe:pacing=off", reno, paced-reno, "paced-westwood:pacing=off", aimd, cubic, bbr]
    plots: [up.share]
    quick: {sweep: {buffer: [4p]}}

  - title: The pacing factor α
    repeats: 3
    links: [{rate: 11355kbit, delay: 56ms, buffer: $buffer}]
    flows: [{cc: $cc, window: 100p}]
    sweep:
      buffer: [2p, 4p]
      cc: [paced-reno, "paced-westwood:pacing=off,alpha=1", "paced-westwood:pacing=off,alpha=1.5", "paced-westwood:pacing=off,alpha=2"]
    plots: [up.share, window]
    quick: {repeats: 1, sweep: {buffer: [4p]}}

  - title: Ten flows, a pipe of 200 packets and a buffer of 50
    repeats: 3
    links: [{rate: 21630kbit, delay: 56ms, buffer: 50p}]
    flows: [{cc: $cc, count: 10, start: 0s..200ms}]
    sweep:
      cc: [reno, paced-reno, "paced-westwood:pacing=off"]
    plots: [up.share, up.loss]
    quick: {repeats: 1, sweep: {cc: [paced-reno, paced-westwood]}}
