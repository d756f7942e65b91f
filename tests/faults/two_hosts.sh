# Runs a command on host 10.77.0.1, joined by a virtual cable to host 10.77.0.2. Start it in a
# network namespace of its own. `./remote HOST COMMAND` stands in for ssh, and the file `bytes`
# gets the count of what crossed the cable.
set -eu
unshare --net --uts --ipc sleep 600 &
other=$!
trap 'kill $other' EXIT
while [ "$(readlink /proc/$other/ns/net)" = "$(readlink /proc/$$/ns/net)" ]; do sleep 0.02; done
cat >remote <<REMOTE
#!/bin/sh
while [ "\${1#-}" != "\$1" ]; do shift; done
shift
exec nsenter --target $other --net --uts --ipc sh -c "\$*"
REMOTE
chmod +x remote
ip link add cable type veth peer name cable netns $other
join() { echo "hostname $1; ip link set lo up; ip address add $1/24 dev cable; ip link set cable up"; }
sh -ec "$(join 10.77.0.1)"
./remote 10.77.0.2 "$(join 10.77.0.2)"
# The kernel marks a link as running up to a second late, and MPI passes over one that is not.
running='until ip link show cable | grep -q "state UP"; do sleep 0.05; done'
sh -c "$running"
./remote 10.77.0.2 "$running"
"$@"
awk '/cable:/ { print $2 + $10 }' /proc/net/dev >bytes
