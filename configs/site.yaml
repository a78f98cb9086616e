# A site whose uplink has a small buffer. The keys are the names of shaperd's flags.
# Run it with: sudo shaperd --config configs/site.yaml

# The box sits in the cable between the site's switch (lan) and its router (wan).
lan: eth1
wan: eth2

# A little under the real link's rates, so that the queue forms here.
rate-up: 95mbit
rate-down: 480mbit
overhead: ethernet

# A typical round trip of the site's traffic. It only sizes the buffer.
rtt: 40ms
buffer: 25%BDP

# Uploads are paced into the link. Requests and downloads are not split.
# aimd would slow a BBR host on a path that loses packets at random.
proxy: lan
cc: linkpaced
split-after: 64kB

# Downloads are held to rate-down at their senders.
downloads: paced

# Each host gets an equal share, and voice, games and DNS go first.
fair: hosts

# Exceptions. The first rule that holds a connection, and has the key, decides.
rules:
  - port: 22 # interactive, so there is nothing to gain
    split: false
  - dscp: [cs1, le] # backups, which should give way to the rest
    weight: 0.1
  - dscp: [ef, af41, af42, af43] # calls that say so get four shares
    weight: 4
  - vlan: 30 # guests, all together
    rate-up: 10mbit
    rate-down: 50mbit

# If shaperd dies, and between a stop and the next start, the kernel passes frames unshaped.
on-failure: pass
keep-wire: true
