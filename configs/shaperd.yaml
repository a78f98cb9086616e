# The service's configuration. The keys are the names of shaperd's flags.
# To check it: sudo shaperd check
# To apply it: sudo systemctl restart shaperd
# A restart leaves open connections unsplit. "sudo shaperd reload" keeps them split, and can change
# the link, the controller and the rules. It says so if a change needs a restart.

# The two ports, from "ip link". They carry nothing else: manage the machine through a third.
#lan: eth1 # towards the site
#wan: eth2 # towards the modem or the router

# The link's rate is found from the traffic, each way. If it is fixed and you know it, give about 98% of it.
rate: auto
#rate-up: 19.5mbit
#rate-down: 98mbit

# The round trip that sizes the buffer is measured, unless it is given.
#rtt: 40ms
#buffer: 25%BDP

# Split TCP on the lan side, and pace uploads into the link.
#proxy: lan
cc: linkpaced

# Only connections that upload this much are split. Requests and downloads are not.
split-after: 64kB

# Hold the senders of downloads to the link's rate.
downloads: paced

# Each host gets an equal share, and voice, games and DNS go first. "sudo shaperd hosts" lists them.
fair: hosts

# The live page at http://127.0.0.1:9420/, with /metrics and /healthz.
#listen: 9420
