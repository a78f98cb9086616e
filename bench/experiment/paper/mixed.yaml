version: 1
title: A site's mix of traffic
description: >
  In no paper. Calls, DNS and pages beside bulk traffic, and hosts beside greedy ones. The scheduler runs with
  uploads under linkpaced and downloads paced. Its peer is fq_codel in front of the hosts' own CUBIC.

duration: 12s
warmup: 3s
links: {rate: 19mbit, delay: 10ms, buffer: $buffer, queue: $queue, fair: $fair, downloads: $downloads}

parts:
  - title: A call, a ping and DNS beside 50 flows each way, all of one host
    repeats: 3
    flows:
      - {name: uploads, cc: $cc, split: $split, count: 50, start: 0s..500ms}
      - {name: downloads, cc: cubic, split: false, count: 50, direction: down, start: 0s..500ms, offloads: true}
      - {name: voice-up, traffic: udp, rate: 69kbit, size: 172B}
      - {name: voice-down, traffic: udp, rate: 69kbit, size: 172B, direction: down}
      - {name: ping, traffic: ping, interval: 10ms}
      - {name: dns, traffic: query}
    sweep:
      gateway:
        - {fair: hosts, downloads: paced, cc: linkpaced, split: true, queue: droptail, buffer: 25%BDP}
        - {fair: flows, downloads: queued, cc: cubic, split: false, queue: fq_codel, buffer: 1s}
    plots: [ping.rise_p99_seconds, dns.rise_p99_seconds, voice-up.rise_p99_seconds, up.utilisation, down.utilisation]
    quick:
      duration: 1s
      warmup: 600ms
      repeats: 1
      sweep: {gateway: [{fair: hosts, downloads: paced, cc: linkpaced, split: true, queue: droptail, buffer: 25%BDP}]}

  - title: The same beside 250 uploads of 30 kB that start at once
    repeats: 3
    duration: 6500ms
    warmup: 1s
    links: {rate: 10mbit, delay: 10ms, buffer: $buffer, queue: $queue, fair: $fair}
    flows:
      - {name: crowd, traffic: fixed, size: 30kB, cc: $cc, split: $split, count: 250, start: 1s}
      - {name: voice-up, traffic: udp, rate: 69kbit, size: 172B}
      - {name: ping, traffic: ping, interval: 10ms}
      - {name: dns, traffic: query}
    sweep:
      gateway:
        - {fair: hosts, cc: linkpaced, split: true, queue: droptail, buffer: 25%BDP}
        - {fair: hosts, cc: cubic, split: false, queue: droptail, buffer: 25%BDP}
        - {fair: flows, cc: cubic, split: false, queue: fq_codel, buffer: 1s}
    plots: [ping.rise_p99_seconds, dns.rise_p99_seconds, voice-up.rise_p99_seconds, up.utilisation]
    quick: {duration: 2s, repeats: 1, sweep: {gateway: [{fair: hosts, cc: linkpaced, split: true, queue: droptail, buffer: 25%BDP}]}}

  - title: A video call in bursts of eight packets, alone and beside another host's 50 uploads
    duration: 8s
    warmup: 2s
    links: {rate: 19mbit, delay: 5ms, buffer: 25%BDP, fair: $fair}
    flows:
      - {name: video, traffic: udp, rate: 2.3mbit, size: 1200B, burst: 8, host: 1}
      - {name: uploads, cc: $cc, count: $uploads, start: 0s..500ms}
    sweep:
      gateway: [{fair: hosts, cc: linkpaced}, {fair: flows, cc: aimd}]
      uploads: [0, 50]
    plots: [video.loss, video.rise_p99_seconds]
    quick: {duration: 1s, warmup: 500ms, sweep: {gateway: [{fair: hosts, cc: linkpaced}], uploads: [0]}}

  - title: One flow beside a host with 32
    duration: 9s
    links: {rate: 19mbit, delay: 10ms, fair: hosts, downloads: paced}
    flows:
      - {name: one, cc: $cc, split: $split, direction: $direction, host: 1, offloads: true}
      - {name: many, cc: $cc, split: $split, direction: $direction, count: 32, start: 0s..500ms, offloads: true}
    sweep:
      flows:
        - {direction: up, cc: linkpaced, split: true}
        - {direction: up, cc: cubic, split: false}
        - {direction: down, cc: cubic, split: false}
    plots: [one.share, many.share]
    quick: {duration: 1500ms, warmup: 1s, sweep: {flows: [{direction: up, cc: linkpaced, split: true}]}}

  - title: One flow beside a host with a UDP flood
    duration: 9s
    links: {rate: 19mbit, delay: 10ms, fair: hosts, downloads: paced}
    flows:
      - {name: one, cc: $cc, split: $split, direction: $direction, host: 1, offloads: true}
      - {name: flood, traffic: udp, rate: 10mbit, count: 4, direction: $direction}
    sweep:
      flows: [{direction: up, cc: linkpaced, split: true}, {direction: down, cc: cubic, split: false}]
    plots: [one.share, flood.share]
    quick: {duration: 1s, warmup: 500ms, sweep: {flows: [{direction: down, cc: cubic, split: false}]}}

  - title: One unsplit upload beside eight split ones of its host
    repeats: 3
    duration: 9s
    links: {rate: 19mbit, delay: 10ms}
    flows:
      - {name: unsplit, cc: $cc, split: false}
      - {name: split, cc: linkpaced, count: 8}
    sweep: {cc: [cubic, bbr]}
    plots: [unsplit.share, split.share]
    quick: {duration: 1s, warmup: 500ms, repeats: 1, sweep: {cc: [cubic]}}

  - title: Pages of 30 objects over six connections, beside eight flows each way
    duration: 16s
    flows:
      - {name: pages, traffic: pages, cc: cubic, split: false, direction: down, think: 200ms, start: 2s, offloads: true, host: $host}
      - {name: uploads, cc: $cc, split: $split, count: 8, host: 1}
      - {name: downloads, cc: cubic, split: false, count: 8, direction: down, offloads: true, host: 1}
    sweep:
      host: [1, 2]
      gateway:
        - {fair: hosts, downloads: paced, cc: linkpaced, split: true, queue: droptail, buffer: 25%BDP}
        - {fair: flows, downloads: queued, cc: cubic, split: false, queue: fq_codel, buffer: 1s}
    plots: [pages.completion_p50_seconds, down.utilisation]
    quick:
      duration: 3s
      warmup: 2s
      sweep: {host: [2], gateway: [{fair: hosts, downloads: paced, cc: linkpaced, split: true, queue: droptail, buffer: 25%BDP}]}
