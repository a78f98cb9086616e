version: 1
title: Three flows on a gigabit link
description: >
  Figures 6 and 7 of Mascolo and Vacirca, from Geneva to Chicago. The paper gives neither round trip nor buffer. Its windows
  imply about 125 ms, at which one tooth of Reno's takes minutes, so this path has 20 ms. The buffer is fitted: it is the 10% of BDP
  at which Reno fills the paper's 81%. The controllers run on the hosts, which leaves the machine more time for the link.

plots: [up.goodput_bps, up.loss, goodput]

parts:
  - title: The paper's flows
    duration: $duration
    warmup: $warmup
    links: [{rate: 1gbit, delay: 10ms, buffer: 10%BDP}]
    flows: [{cc: $cc, count: 3, split: false}]
    sweep:
      scheme:
        - {cc: reno, warmup: 6s, duration: 46s}
        # The first loss leaves Westwood+ a few packets, from which it takes 11 s to fill the link.
        - {cc: "westwood:pacing=off,beta_min=0", warmup: 13s, duration: 26s}
        - {cc: "westwood:beta_min=0", warmup: 13s, duration: 22s} # paced, which shows what the machine's bursts cost
        - {cc: cubic, warmup: 6s, duration: 16s}
        - {cc: bbr, warmup: 6s, duration: 10s}
    quick: {sweep: {scheme: [{cc: reno, warmup: 4s, duration: 8s}]}}

  - title: Four flows through the proxy, at 10 ms and 25% BDP
    duration: 8s
    warmup: 4s
    repeats: 3
    links: [{rate: 1gbit, buffer: 25%BDP}]
    flows: [{cc: $cc, count: 4, rtt: 10ms}]
    sweep: {cc: [aimd, arb]}
    quick: {repeats: 1, sweep: {cc: [aimd]}}
