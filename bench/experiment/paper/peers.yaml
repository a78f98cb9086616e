version: 1
title: Peers that lack TCP's options, and a path that loses packets
description: In no paper. Each controller beside what the host does unsplit, with two flows at 10 Mbit/s, 40 ms and 25% BDP.

duration: 14s
warmup: 0s
flows: [{cc: $cc, split: $split, count: 2}]
plots: [up.share, up.loss]
quick: {duration: 5s}

parts:
  - title: With and without SACK, timestamps and window scaling
    sack: $options
    timestamps: $options
    window-scaling: $options
    links: [{rate: 10mbit, delay: 20ms, buffer: 25%BDP}]
    sweep:
      options: [true, false]
      sender:
        - {cc: reno, split: false}
        - {cc: aimd, split: true}
        - {cc: aimd-switched, split: true}
        - {cc: westwood, split: true}
        - {cc: paced-westwood, split: true}
        - {cc: arb, split: true}
        - {cc: linkpaced, split: true}
    quick: {sweep: {options: [false], sender: [{cc: reno, split: false}, {cc: aimd, split: true}]}}

  - title: One flow at 30 Mbit/s and 60 ms, of which a provider loses 0.1%
    links: [{rate: 30mbit, buffer: 25%BDP}]
    provider: {rate: 31mbit, buffer: 100%BDP, loss-up: 0.1%}
    flows: [{cc: $cc, split: $split, rtt: 60ms}, {name: ping, traffic: ping}]
    sweep:
      sender: [{cc: reno, split: false}, {cc: cubic, split: false}, {cc: bbr, split: false}, {cc: aimd, split: true}, {cc: linkpaced, split: true}]
    plots: [up.share]
    quick: {sweep: {sender: [{cc: linkpaced, split: true}]}}
