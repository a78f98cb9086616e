# Every key of a scenario, in runs that are short, and light enough for a busy machine.
version: 1
title: A stored study
description: Results of a release
seed: 7
repeats: 1
duration: 1500ms
warmup: 500ms
sample: 50ms
whole-epochs: false
delayed-acks: true
max-lateness: 10s
max-paused: 100%
links:
  - {rate: 4mbit, rate-down: 2mbit, delay: 2ms, buffer: $buffer, queue: codel, poll: sleep, pause-after: never}
  - {rate: 5mbit, delay: 3ms, buffer: 2BDP}
flows:
  - {name: long, cc: "${cc}", count: 2, rtt: 20ms..40ms, window: 10p, start: 0s..50ms}
  - {name: back, cc: reno, split: false, direction: down, links: 2, window: 10p}
  - {name: file, traffic: fixed, split: false, size: 5kB, think: 50ms, links: 1..2}
  - {name: pages, traffic: web, split: false, size: 3kB, think: 50ms, shape: 2}
  - {name: voice, traffic: udp, rate: 64kbit, size: 160B, stop: 1400ms}
sweep:
  setup: [{cc: aimd, buffer: 100p}, {cc: westwood, buffer: 300ms}]
plots:
  - up.utilisation
  - long.jain
  - long.peak_window_packets
  - file.completion_mean_seconds
  - file.completion_p50_seconds
  - pages.completion_p95_seconds
  - voice.delay_seconds
  - all.jain
  - all.convergence_seconds
  - all.convergence_epochs
  - window
  - queue
  - goodput
  - beta
parts:
  - title: Two links
  - title: A schedule
    links: [{trace: traces/units-in-header.csv, trace-end: hold, buffer: 100p}]
    flows: [{rtt: 20ms, window: 10p}]
    sweep: {}
    plots: [up.loss]
quick:
  duration: 1s
