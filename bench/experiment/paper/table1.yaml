version: 1
title: Adaptive AIMD on small buffers
description: >
  Table I of Shorten and Leith, "On Queue Provisioning, Network Efficiency and the Transmission
  Control Protocol". Its figures appear to be iperf's goodput, which is at most 96.5% of a link that counts IP packets, as this one does.
  Its hosts were Linux of 2005, which grew cwnd for each ACK. That matters only where flows compete.

flows:
  - {cc: $cc, count: $flows, start: 0s..1s}
plots: [up.share, up.utilisation, up.loss]

# The buffers are the paper's shares of the BDP, in whole packets.
parts:
  - title: One flow, with 25%, 25% and 15% of the BDP
    duration: $duration
    warmup: 8s
    whole-epochs: true
    links: [{rate: $rate, buffer: 62p, overhead: ip}]
    flows: [{cc: $cc, rtt: $rtt}]
    sweep:
      path: [{rate: 20mbit, rtt: 150ms, duration: 290s}, {rate: 40mbit, rtt: 75ms, duration: 290s}, {rate: 200mbit, rtt: 25ms, duration: 140s}]
      cc: [reno, "aimd:pacing=off"]
    quick: {warmup: 3s, sweep: {path: [{rate: 40mbit, rtt: 75ms, duration: 24s}]}}

  - title: 20 Mbit/s and 150 ms, with 4%, 2% and 2% of the BDP
    duration: 40s
    warmup: 11s
    links: [{rate: 20mbit, delay: 75ms, buffer: $buffer, overhead: ip}]
    sweep:
      row: [{flows: 10, buffer: 10p}, {flows: 25, buffer: 5p}, {flows: 50, buffer: 5p}]
      cc: ["newreno:pacing=off,growth=acks", "aimd:pacing=off,growth=acks", aimd]
    quick: {duration: 14s, warmup: 5s, sweep: {row: [{flows: 10, buffer: 10p}]}}

  - title: 40 Mbit/s and 75 ms, with 4%, 2% and 2% of the BDP
    duration: 20s
    warmup: 6s
    links: [{rate: 40mbit, delay: 37.5ms, buffer: $buffer, overhead: ip}]
    sweep:
      row: [{flows: 10, buffer: 10p}, {flows: 25, buffer: 5p}, {flows: 50, buffer: 5p}]
      cc: ["newreno:pacing=off,growth=acks", "aimd:pacing=off,growth=acks", aimd, cubic, bbr]
    quick: {duration: 10s, warmup: 4s, sweep: {row: [{flows: 25, buffer: 5p}], cc: [reno, "aimd:pacing=off"]}}

  - title: 200 Mbit/s and 25 ms, with 8%, 6% and 4% of the BDP
    duration: 9s
    warmup: 3s
    links: [{rate: 200mbit, delay: 12.5ms, buffer: $buffer, overhead: ip}]
    flows: [{cc: $cc, count: $flows, start: 0s..1s, split: false}] # which leaves the machine more time
    sweep:
      row: [{flows: 10, buffer: 33p}, {flows: 25, buffer: 25p}, {flows: 50, buffer: 17p}]
      cc: ["newreno:pacing=off,growth=acks", "aimd:pacing=off,growth=acks", aimd]
    quick: {duration: 5s, warmup: 2s, sweep: {row: [{flows: 10, buffer: 33p}], cc: [reno, "aimd:pacing=off"]}}

  - title: Five packets, behind a timer of 1 ms such as DummyNet has
    duration: 20s
    warmup: 7s
    links: [{rate: $rate, delay: $delay, buffer: 5p, overhead: ip, slot: 1ms}]
    sweep:
      path: [{rate: 20mbit, delay: 75ms}, {rate: 40mbit, delay: 37.5ms}]
      flows: [25, 50]
      cc: ["newreno:pacing=off,growth=acks", "aimd:pacing=off,growth=acks"]
    quick: {duration: 10s, warmup: 4s, sweep: {path: [{rate: 40mbit, delay: 37.5ms}], flows: [25], cc: [reno]}}
