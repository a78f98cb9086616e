version: 1
title: Downloads behind a provider's small buffer
description: >
  In no paper. The narrow link is the provider's, measured as down2, and the senders lie beyond it.
  "No gateway" is one at 1 Gbit/s. An SQM is fq_codel at 90% or 98% of the provider's rate.

duration: 8s
warmup: 4s
repeats: 3
quick: {repeats: 1}
links: {rate: 39.2mbit, buffer: 100ms, downloads: paced}
provider: {rate: 40mbit, buffer: 10p}
plots: [down2.utilisation, down2.loss]

parts:
  - title: Ten packets at 40 Mbit/s and 75 ms, with the senders' offloads off
    duration: 10s
    links: {rate: $rate, buffer: 100ms, queue-down: $queue, downloads: $downloads}
    flows:
      - {name: bulk, cc: $cc, count: $senders, direction: down, rtt: 75ms, start: 0s..200ms}
      - {name: ping, traffic: ping}
    sweep:
      load: [{cc: cubic, senders: 1}, {cc: cubic, senders: 8}, {cc: bbr, senders: 8}]
      gateway:
        - {rate: 1gbit, queue: droptail, downloads: queued}
        - {rate: 36mbit, queue: fq_codel, downloads: queued}
        - {rate: 39.2mbit, queue: fq_codel, downloads: queued}
        - {rate: 39.2mbit, queue: droptail, downloads: paced}
    plots: [down2.utilisation, down2.loss, ping.rise_p95_seconds]
    quick: {duration: 2s, warmup: 1500ms, sweep: {load: [{cc: bbr, senders: 8}]}}

  - title: Paced, with their offloads on
    duration: $duration
    warmup: $warmup
    flows:
      - {name: reno, cc: reno, count: $reno, direction: down, rtt: $rtt, start: 0s..200ms, offloads: true}
      - {name: cubic, cc: cubic, count: $cubic, direction: down, rtt: $rtt, start: 0s..200ms, offloads: true}
      - {name: bbr, cc: bbr, count: $bbr, direction: down, rtt: $rtt, start: 0s..200ms, offloads: true}
      - {name: ping, traffic: ping}
    sweep:
      senders:
        - {reno: 1, cubic: 0, bbr: 0}
        - {reno: 0, cubic: 1, bbr: 0}
        - {reno: 0, cubic: 0, bbr: 1}
        - {reno: 8, cubic: 0, bbr: 0}
        - {reno: 0, cubic: 8, bbr: 0}
        - {reno: 0, cubic: 0, bbr: 8}
        - {reno: 3, cubic: 3, bbr: 2}
        - {reno: 50, cubic: 0, bbr: 0}
        - {reno: 0, cubic: 50, bbr: 0}
        - {reno: 0, cubic: 0, bbr: 50}
        - {reno: 16, cubic: 17, bbr: 17}
      path: [{rtt: 10ms, duration: 4s, warmup: 2s}, {rtt: 75ms, duration: 7s, warmup: 4s}, {rtt: 300ms, duration: 16s, warmup: 6s}]
    quick: {sweep: {senders: [{reno: 3, cubic: 3, bbr: 2}], path: [{rtt: 10ms, duration: 2s, warmup: 1s}]}}

  - title: Paced, with their offloads off
    duration: $duration
    warmup: $warmup
    flows:
      - {name: reno, cc: reno, count: $reno, direction: down, rtt: $rtt, start: 0s..200ms}
      - {name: cubic, cc: cubic, count: $cubic, direction: down, rtt: $rtt, start: 0s..200ms}
      - {name: bbr, cc: bbr, count: $bbr, direction: down, rtt: $rtt, start: 0s..200ms}
      - {name: ping, traffic: ping}
    sweep:
      senders: [{reno: 1, cubic: 0, bbr: 0}, {reno: 3, cubic: 3, bbr: 2}, {reno: 16, cubic: 17, bbr: 17}]
      path: [{rtt: 10ms, duration: 4s, warmup: 2s}, {rtt: 75ms, duration: 7s, warmup: 4s}, {rtt: 300ms, duration: 16s, warmup: 6s}]
    quick: {sweep: {senders: [{reno: 1, cubic: 0, bbr: 0}], path: [{rtt: 10ms, duration: 2s, warmup: 1s}]}}

  - title: Other providers, and other senders
    links: {rate: $rate, buffer: 100ms, downloads: $downloads}
    provider: {rate: 40mbit, buffer: $buffer, queue: $queue, loss-down: $loss}
    flows:
      - {name: bulk, cc: $cc, count: $senders, direction: down, rtt: $rtt, start: 0s..200ms, offloads: true}
      - {name: ping, traffic: ping}
    sweep:
      case:
        - {buffer: 5p, queue: droptail, loss: 0%, cc: cubic, senders: 1, rtt: 75ms}
        - {buffer: 5p, queue: droptail, loss: 0%, cc: cubic, senders: 8, rtt: 75ms}
        - {buffer: 5p, queue: droptail, loss: 0%, cc: cubic, senders: 50, rtt: 75ms}
        - {buffer: 10ms, queue: policer, loss: 0%, cc: cubic, senders: 8, rtt: 75ms}
        - {buffer: 1s, queue: droptail, loss: 0%, cc: cubic, senders: 8, rtt: 75ms}
        - {buffer: 10p, queue: droptail, loss: 0%, cc: cubic, senders: 8, rtt: 25ms..100ms}
        - {buffer: 1s, queue: droptail, loss: 0.5%, cc: cubic, senders: 4, rtt: 40ms}
        - {buffer: 1s, queue: droptail, loss: 0.5%, cc: bbr, senders: 1, rtt: 40ms}
      gateway: [{rate: 1gbit, downloads: queued}, {rate: 39.2mbit, downloads: paced}]
    quick:
      duration: 2s
      warmup: 1500ms
      sweep: {case: [{buffer: 10ms, queue: policer, loss: 0%, cc: cubic, senders: 8, rtt: 75ms}]}

  - title: BBR's own pauses on a long path, with no gateway and a deep buffer
    duration: 26s
    warmup: 6s
    links: {rate: 1gbit, buffer: 100ms}
    provider: {rate: 40mbit, buffer: 1s}
    flows: {name: bulk, cc: bbr, direction: down, rtt: 300ms, offloads: true}
    quick: {duration: 2s, warmup: 1s}

  - title: A bottleneck of 15 Mbit/s elsewhere
    duration: 6s
    warmup: 2s
    links: {rate: $rate, buffer: 100ms, downloads: $downloads}
    provider: {rate: 15mbit, buffer: 40ms}
    flows: {name: bulk, cc: $cc, direction: down, rtt: 75ms, offloads: true}
    sweep:
      cc: [cubic, bbr]
      gateway: [{rate: 1gbit, downloads: queued}, {rate: 39.2mbit, downloads: paced}]
    quick: {duration: 2s, warmup: 1s, sweep: {cc: [cubic]}}

  - title: A way up of 2 Mbit/s, with and without an upload
    links: {rate-down: $rate, rate-up: $up, buffer: 100ms, downloads: $downloads}
    provider: {rate-down: 40mbit, rate-up: 2mbit, buffer: 10p}
    flows:
      - {name: bulk, cc: cubic, count: 4, direction: down, rtt: 75ms, start: 0s..200ms, offloads: true}
      - {name: upload, cc: $cc, split: $split, count: $uploads, rtt: 75ms}
    sweep:
      uploads: [0, 1]
      gateway:
        - {rate: 1gbit, up: 1gbit, downloads: queued, cc: cubic, split: false}
        - {rate: 39.2mbit, up: 1.96mbit, downloads: paced, cc: linkpaced, split: true}
    plots: [down2.utilisation, up2.utilisation]
    quick: {duration: 2s, warmup: 1s, sweep: {uploads: [1]}}

  - title: Fetches, on an idle link and beside four downloads
    duration: $duration
    warmup: $start
    links: {rate: $rate, buffer: 100ms, downloads: $downloads}
    provider: {rate: 40mbit, buffer: $buffer}
    flows:
      - {name: fetch, traffic: fixed, connection: receiver, size: $size, think: 100ms, cc: cubic, direction: down, rtt: 75ms, start: $start, offloads: true}
      - {name: bulk, cc: cubic, count: $others, direction: down, rtt: 75ms, offloads: true}
    sweep:
      link: [{others: 0, buffer: 1s, start: 100ms, duration: 2500ms}, {others: 4, buffer: 10p, start: 2s, duration: 7s}, {others: 4, buffer: 1s, start: 2s, duration: 9s}]
      size: [10kB, 100kB, 1MB]
      gateway: [{rate: 1gbit, downloads: queued}, {rate: 39.2mbit, downloads: paced}]
    plots: [fetch.completion_p50_seconds, down2.utilisation]
    quick: {sweep: {link: [{others: 0, buffer: 1s, start: 100ms, duration: 1s}], size: [100kB]}}

  - title: A player that fetches 2 MB every 4 s on one connection, beside a call
    duration: 14s
    warmup: 100ms
    flows:
      - {name: player, traffic: fixed, connection: kept, size: 2MB, think: 3200ms, cc: $cc, direction: down, rtt: 75ms, offloads: true}
      - {name: call, traffic: udp, rate: 1mbit, size: 1200B, direction: down}
    sweep: {cc: [cubic, bbr]}
    plots: [call.loss, player.completion_p50_seconds]
    quick: {duration: 2s, sweep: {cc: [cubic]}}

  - title: Uploads under linkpaced at the same time
    links: {rate: 39.2mbit, buffer-up: 10p, buffer-down: 100ms, downloads: paced}
    flows:
      - {name: downloads, cc: cubic, count: 4, direction: down, rtt: 75ms, offloads: true}
      - {name: uploads, cc: linkpaced, count: 4, rtt: 75ms}
    plots: [down2.utilisation, up2.utilisation]
    quick: {duration: 2s, warmup: 1500ms}

  - title: 500 Mbit/s with 2 ms of buffer
    duration: 5s
    warmup: 2s
    links: {rate: 490mbit, buffer: 20ms, downloads: paced}
    provider: {rate: 500mbit, buffer: 2ms}
    flows: {name: bulk, cc: cubic, count: 4, direction: down, rtt: 20ms, offloads: true}
    quick: {duration: 2s, warmup: 1s}
