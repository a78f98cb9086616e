version: 1
title: Three flows on a gigabit link
description: >
  Figures 6 and 7 of Mascolo and Vacirca, from Geneva to Chicago. The paper gives neither round trip nor buffer. Its windows
  imply about 125 ms, at which one tooth of Reno's takes minutes, so this path has 20 ms. The buffer is fitted: it is the 10% of BDP
  at which Reno fills the paper's 81%. The controllers run on the hosts, which leaves the machine more time for the link.

duration: $duration
warmup: 6s
links: [{rate: 1gbit, delay: 10ms, buffer: 10%BDP}]
flows: [{cc: $cc, count: 3, split: false}]
sweep:
  scheme:
    - {cc: reno, duration: 46s}
    - {cc: "westwood:pacing=off,beta_min=0", duration: 16s}
    - {cc: "westwood:beta_min=0", duration: 16s} # paced, which shows what the machine's bursts cost
    - {cc: cubic, duration: 16s}
    - {cc: bbr, duration: 10s}
plots: [up.goodput_bps, up.loss, goodput]
quick: {warmup: 4s, sweep: {scheme: [{cc: reno, duration: 8s}, {cc: paced-westwood, duration: 8s}]}}
