#!/bin/sh
# Hosts that share nothing but a network and the installed files.
#
#   hosts_apart.sh cluster COUNT COMMAND...   makes host1, host2, ... and runs the command on a front end
#   hosts_apart.sh [-OPTION]... HOST WORD...  stands in for ssh there
#
# All of it lies within namespaces that end with the command, and has no route to anywhere else.
# The exit code 77 says that this system does not allow it. KEEP lists folders of /tmp that all hosts see.
set -eu
PATH=$PATH:/usr/sbin:/sbin
NET=192.0.2

make_hosts() {
    mount -t tmpfs none /run &&
        echo front > /proc/sys/kernel/hostname &&
        printf '127.0.0.1 localhost\n%s front\n' $NET.254 > /run/hosts &&
        mount --bind /run/hosts /etc/hosts &&
        ip link set lo up && ip link add switch up type bridge && ip address add $NET.254/24 dev switch ||
        return
    for number in $(seq "$1"); do
        host=host$number
        echo "$NET.$number $host" >> /run/hosts
        ip netns add "$host" &&
            ip link add "$host" up master switch type veth peer name eth0 netns "$host" &&
            ip -n "$host" address add "$NET.$number/24" dev eth0 &&
            ip -n "$host" link set eth0 up && ip -n "$host" link set lo up &&
            ip netns exec "$host" true || return
    done
}

own_folders() {
    mkdir "/run/tmp-$1"
    mount -t tmpfs none "/run/tmp-$1"
    for folder in ${KEEP:-}; do
        mkdir "/run/tmp-$1/$folder"
        mount --rbind "/tmp/$folder" "/run/tmp-$1/$folder"
    done
    mount --rbind "/run/tmp-$1" /tmp
    mount -t tmpfs none /dev/shm
}

case $1 in
    cluster)
        shift
        apart="unshare --net --uts --ipc --mount --pid --mount-proc --kill-child"
        command -v ip > /dev/null && $apart true || exit 77
        exec $apart sh "$0" front "$@" ;;
    front)
        make_hosts "$2" || exit 77
        own_folders front
        shift 2
        cd /
        unset TMPDIR
        timeout --kill-after 5 280 "$@" ;;
    login)
        echo "$2" > /proc/sys/kernel/hostname
        own_folders "$2"
        shift 2
        exec sh -c "$*" ;;
    *)
        while [ "${1#-}" != "$1" ]; do shift; done
        exec ip netns exec "$1" unshare --uts --ipc --mount sh "$0" login "$@" ;;
esac
