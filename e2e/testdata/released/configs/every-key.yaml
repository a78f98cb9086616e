# The keys that the examples leave out, in the spellings that a file allows.
Rate: 20 Mbit/s
RATE_DOWN: "30mbit"
delay: '5ms'
delay_up: 7ms
rtt: 50ms
buffer: 1BDP
buffer-down: 40p
queue: "red:ecn,min=10%"
overhead: docsis
loss: gemodel:p=1%,r=25%
jitter: 1ms:pareto,reorder
reorder: 1%:gap=3
duplicate: 0.1%
corrupt: 0.2%
trace: ""
trace-end: hold
seed: 18446744073709551615
proxy: both
cc: westwood:gain=0.25
max-flows: 100
max-handshakes: 50
max-relay-memory: 64MiB
spare-memory: 1MB
on-failure: block
drain: 1s
keep-wire: no
poll: sleep
pause-after: 5ms
stay-awake: off
pcap: ""
pcap-snaplen: 128
packet-log: ""
listen: localhost:9420
listen-names: gateway.example, other.example
log-format: text
log-level: warn
rules:
