version: 1
title: linkpaced beside the rest
description: >
  shaperd's own controller, and in no paper. Unless it says otherwise, the link is 40 Mbit/s with a round trip of 75 ms
  and a buffer of five packets.

duration: 10s
warmup: 4s
links: [{rate: 40mbit, delay: 37.5ms, buffer: 5p}]
sweep:
  cc: [linkpaced, aimd, cubic, bbr]
quick: {duration: 5s, warmup: 3s, sweep: {cc: [linkpaced]}}

parts:
  - title: Flows, buffers and round trips
    duration: $duration
    warmup: $warmup
    links: [{rate: 40mbit, buffer: $buffer}]
    flows: [{cc: $cc, count: $flows, rtt: $rtt, start: 0s..1s}]
    sweep:
      flows: [1, 10, 100]
      path: [{rtt: 10ms, duration: 6s, warmup: 3s}, {rtt: 75ms, duration: 10s, warmup: 4s}, {rtt: 600ms, duration: 20s, warmup: 10s}]
      buffer: [5p, 25%BDP]
      cc: [linkpaced, aimd, cubic, bbr]
    plots: [up.utilisation, up.loss, up.pacer_wait_seconds]
    quick: {duration: $duration, warmup: $warmup, sweep: {flows: [10], path: [{rtt: 75ms, duration: 5s, warmup: 3s}], buffer: [5p], cc: [linkpaced, bbr]}}

  - title: Round trips that differ fourfold
    links: [{rate: 40mbit, buffer: 5p}]
    flows: [{cc: $cc, count: 10, rtt: 25ms..100ms}]
    plots: [flows.jain, up.utilisation]

  - title: Nine of ten flows stop after 4 s, and a slow reader has one more
    duration: 6s
    warmup: 4.25s
    sample: 25ms
    flows:
      - {name: stays, cc: $cc}
      - {name: leave, cc: $cc, count: 9, stop: 4s}
      - {name: slow, cc: $cc, window: 4p}
    plots: [up.utilisation, goodput]
    quick: {duration: 6s, warmup: 4.25s}

  - title: Ten flows beside UDP, or an unsplit Reno flow
    flows:
      - {name: split, cc: $cc, count: 10}
      - {name: udp, traffic: udp, rate: 1mbit, size: 200B, count: $udp}
      - {name: unsplit, cc: reno, split: false, count: $tcp}
    sweep:
      beside: [{udp: 1, tcp: 0}, {udp: 0, tcp: 1}]
      cc: [linkpaced, aimd, cubic, bbr]
    plots: [udp.loss, unsplit.share, up.utilisation, up.pacer_wait_seconds]

  - title: 1 MB on an idle link
    duration: $duration
    warmup: 0s
    links: [{rate: 40mbit, buffer: $buffer}]
    flows: [{cc: $cc, traffic: fixed, size: 1MB, rtt: $rtt}]
    sweep:
      path: [{rtt: 10ms, duration: 1s}, {rtt: 75ms, duration: 2s}, {rtt: 600ms, duration: 7s}]
      buffer: [5p, 25%BDP]
      cc: [linkpaced, bbr]
    plots: [flows.completion_p50_seconds]
    quick: {duration: $duration, warmup: 0s, sweep: {path: [{rtt: 75ms, duration: 5s}], buffer: [5p]}}

  - title: The five packets are in a device further on
    links:
      - {rate: 40mbit, buffer: 5p}
      - {rate: 40mbit, delay: 37.5ms, buffer: 5p}
    flows: [{cc: $cc, count: $flows}]
    sweep:
      flows: [1, 25]
      cc: [linkpaced, aimd, bbr]
    plots: [up2.utilisation, up2.loss, up.pacer_wait_seconds]
    quick: {sweep: {flows: [25]}}

  - title: The true bottleneck is further on, at half the rate
    duration: 20s
    warmup: 6s
    links:
      - {rate: 40mbit, buffer: 25%BDP}
      - {rate: 20mbit, delay: 20ms, buffer: $buffer}
    flows:
      - {name: split, cc: $cc, count: $flows}
      - {name: reno, cc: reno, split: false, links: 2, count: $reno}
    sweep:
      mix: [{flows: 1, reno: 0}, {flows: 10, reno: 0}, {flows: 1, reno: 1}]
      buffer: [5p, 25%BDP]
      cc: [linkpaced, aimd]
    plots: [split.share, reno.share, up2.loss]
    quick: {sweep: {mix: [{flows: 1, reno: 1}], buffer: [25%BDP]}}

  - title: 1% of packets are lost at random
    links: [{rate: 40mbit, delay: 37.5ms, buffer: 5p, loss-up: 1%}]
    flows: [{cc: $cc, count: $flows}]
    sweep:
      flows: [1, 10]
      cc: [linkpaced, aimd, cubic, bbr]
    plots: [up.utilisation, up.share]
    quick: {sweep: {flows: [1]}}
