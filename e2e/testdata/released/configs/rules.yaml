rate: 20mbit
delay: 1ms
cc: westwood
rules:
  - {port: 7050, delay: 2ms, delay-down: 3ms} # leaves the proxy's choice to later rules
  - {port: [7001, 7010-7012], split: false}
  - {port: 7020, prefix: "2001:db8::/64", cc: tahoe}
  - {port: 7020, prefix: 192.0.2.2, cc: "aimd:beta_max=0.9"}
  - {dscp: [cs1, 40-42], cc: paced-reno}
  - {vlan: 1-4094, cc: arb}
  - {port: 7040, vlan: 0, split: true}
  - {port: 7040-7050, cc: reno}
