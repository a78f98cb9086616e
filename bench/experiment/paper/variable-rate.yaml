version: 1
title: A provider whose rate is unknown, or changes
description: >
  In no paper. The narrow link is the provider's, measured as up2 and down2, and the round trip is 44 ms.
  "No gateway" is one at 1 Gbit/s. An SQM is fq_codel at the provider's lowest rate, or at its mean.

duration: 24s
warmup: 2s
links: {rate: "auto:max=1gbit", downloads: paced}
plots: [ping.rise_p50_seconds, ping.rise_p95_seconds]

parts:
  - title: Steps between 6 and 24 Mbit/s, with no gateway or an SQM
    links: {rate: $rate, buffer: 100ms, queue: $queue}
    provider:
      delay: 22ms
      buffer: 1MB
      schedule: |
        time,rate
        0s,24mbit
        6s,6mbit
        12s,24mbit
        18s,12mbit
    flows:
      - {name: bulk, cc: $cc, count: 8, direction: $direction, split: false, offloads: true}
      - {name: ping, traffic: ping}
    sweep:
      direction: [up, down]
      gateway:
        - {rate: 1gbit, queue: droptail, cc: cubic}
        - {rate: 1gbit, queue: droptail, cc: bbr}
        - {rate: 5.9mbit, queue: fq_codel, cc: cubic}
        - {rate: 16.5mbit, queue: fq_codel, cc: cubic}
    quick: {duration: 1s, warmup: 500ms, sweep: {direction: [up], gateway: [{rate: 1gbit, queue: droptail, cc: cubic}]}}

  - title: The same steps under auto
    provider:
      delay: 22ms
      buffer: 1MB
      schedule: |
        time,rate
        0s,24mbit
        6s,6mbit
        12s,24mbit
        18s,12mbit
    flows:
      - {name: uploads, cc: linkpaced, count: $up}
      - {name: downloads, cc: cubic, count: $down, direction: down, split: false, offloads: true}
      - {name: ping, traffic: ping}
    sweep:
      load: [{up: 1, down: 0}, {up: 8, down: 0}, {up: 0, down: 1}, {up: 0, down: 8}, {up: 1, down: 1}, {up: 8, down: 8}]
    quick: {duration: 1s, warmup: 500ms, sweep: {load: [{up: 1, down: 1}]}}

  - title: A new rate and delay every 15 s, after a gap of 100 ms
    duration: 45s
    provider:
      buffer: 1MB
      schedule: |
        time,rate,delay
        0s,20mbit,15ms
        15s,0,27ms
        15100ms,10mbit,27ms
        30s,0,20ms
        30100ms,25mbit,20ms
        45s,25mbit,20ms
    flows:
      - {name: uploads, cc: linkpaced, count: $up}
      - {name: downloads, cc: cubic, count: $down, direction: down, split: false, offloads: true}
      - {name: ping, traffic: ping}
    sweep:
      load: [{up: 1, down: 0}, {up: 8, down: 0}, {up: 0, down: 1}, {up: 0, down: 8}, {up: 1, down: 1}, {up: 8, down: 8}]
    quick: {duration: 1s, warmup: 500ms, sweep: {load: [{up: 1, down: 1}]}}

  - title: A fixed rate, from the fifth second
    duration: 9s
    warmup: 4s
    provider: {rate: $rate, delay: 22ms, buffer: $buffer}
    flows:
      - {name: uploads, cc: linkpaced, count: $up}
      - {name: downloads, cc: cubic, count: $down, direction: down, split: false, offloads: true}
      - {name: ping, traffic: ping}
    sweep:
      rate: [2mbit, 40mbit]
      buffer: [10p, 50ms, 1s]
      load: [{up: 1, down: 0}, {up: 8, down: 0}, {up: 0, down: 1}, {up: 0, down: 8}, {up: 1, down: 1}, {up: 8, down: 8}]
    quick: {duration: 1s, warmup: 500ms, sweep: {load: [{up: 1, down: 1}], rate: [2mbit], buffer: [1s]}}

  - title: Downloads through a tiny buffer or a policer, with no gateway and under auto
    duration: 16s
    warmup: 4s
    links: {rate: $rate, downloads: $downloads}
    provider: {rate: 40mbit, delay: 22ms, buffer: $buffer, queue: $queue}
    flows:
      - {name: downloads, cc: cubic, count: $down, direction: down, split: false, offloads: true}
      - {name: ping, traffic: ping}
    sweep:
      line: [{buffer: 10p, queue: droptail}, {buffer: 10ms, queue: policer}]
      down: [1, 8]
      gateway: [{rate: 1gbit, downloads: queued}, {rate: "auto:max=1gbit", downloads: paced}]
    plots: [down2.utilisation, down2.loss]
    quick: {duration: 1s, warmup: 500ms, sweep: {line: [{buffer: 10ms, queue: policer}], down: [1], gateway: [{rate: 1gbit, downloads: queued}]}}

  - title: 500 Mbit/s, from the fifth second
    duration: 7s
    warmup: 4s
    provider: {rate: 500mbit, delay: 22ms, buffer: $buffer}
    flows:
      - {name: uploads, cc: linkpaced, count: $up}
      - {name: downloads, cc: cubic, count: $down, direction: down, split: false, offloads: true}
      - {name: ping, traffic: ping}
    sweep:
      buffer: [10p, 50ms, 1s]
      load: [{up: 1, down: 0}, {up: 8, down: 0}, {up: 0, down: 1}, {up: 0, down: 8}]
    quick: {duration: 1s, warmup: 500ms, sweep: {load: [{up: 1, down: 0}], buffer: [50ms]}}

  - title: The half second up to 2 s after a minute of idling
    duration: 65s
    warmup: 64500ms
    provider: {rate: 20mbit, delay: 22ms, buffer: 1MB}
    flows:
      - {name: first, cc: cubic, direction: down, split: false, offloads: true, stop: 3s}
      - {name: second, cc: cubic, direction: down, split: false, offloads: true, start: 63s}
    plots: [down2.utilisation]
    quick:
      duration: 1s
      warmup: 500ms
      flows: {name: first, cc: cubic, direction: down, split: false}

  - title: The half second up to 2 s after an outage of 5 s
    duration: 10s
    warmup: 9500ms
    provider:
      delay: 22ms
      buffer: 1MB
      schedule: |
        time,rate
        0s,20mbit
        3s,0
        8s,20mbit
    flows: {name: download, cc: cubic, direction: down, split: false, offloads: true}
    plots: [down2.utilisation]
    quick: {duration: 1s, warmup: 500ms}
