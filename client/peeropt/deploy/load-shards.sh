#!/bin/sh
# Copies each shard to its agent's volume. It waits for the pods, and passes over those that have
# their shard, so it can be run again. Arguments, such as --namespace NAME, go to kubectl.
set -eu
cd "$(dirname "$0")"

# Loads $shard into the pod of $kind/$name, which has $labels. Its init container waits for the file.
load() {
    size=$(($(wc -c <"shards/$shard")))
    # A connection that breaks looks like the end of the file, hence the size.
    receive="cat > /state/$shard.partial && [ \$(wc -c < /state/$shard.partial) = $size ] &&
        mv /state/$shard.partial /state/$shard"
    deadline=$(($(date +%s) + ${PATIENCE:-600}))
    while :; do
        state=$(kubectl "$@" get pods --selector "$labels" \
            --output 'jsonpath={.items[*].status.initContainerStatuses[*].state}')
        case $state in
        *'"running"'*)
            kubectl "$@" exec -i "$kind/$name" -c wait-for-shard -- sh -c "$receive" \
                <"shards/$shard" && echo "$name has been given its shard." && return
            ;;
        *'"exitCode":0'*) echo "$name has its shard already." && return ;;
        esac
        if [ "$(date +%s)" -ge "$deadline" ]; then
            echo "$name took no shard. See why with: kubectl describe pods --selector $labels" >&2
            exit 1
        fi
        echo "Waiting for the pod of $name."
        sleep 2
    done
}

