#!/usr/bin/env bash
# Runs in a guest whose disks are four members, a journal and a spare.
#
#   cases.sh BIN HERE 'CASE ARGUMENT...'...
set -eEuo pipefail
PATH=$1:$PATH
here=$2
shift 2
export ASAN_OPTIONS=log_path=/run/sanitizer UBSAN_OPTIONS=log_path=/run/sanitizer
modprobe ext4
run=/run/nbdraid/md0
disk=/dev/nbdraid/md0
trap 'echo "FAILED at line $LINENO: $BASH_COMMAND"; dmesg | tail -n 30; tail -n 30 $run/log /run/sanitizer*' ERR

same() { [[ $1 == "$2" ]] || ! echo "'$1' is not '$2'"; }
# Starting a process takes long here.
exec 8<> <(:)
pause() { read -rt 0.1 -u 8 || true; }
await() { until "$@"; do pause; done; }
gone() { [[ ! -e /proc/$1 ]] || grep -qs zombie "/proc/$1/status"; }
not() { ! "$@"; }

# refused TEXT COMMAND...
refused() {
  local said
  if said=$("${@:2}" 2>&1); then said="it worked: $said"; elif [[ $said == *"$1"* ]]; then return; fi
  ! echo "expected '$1' of ${*:2}, but: $said"
}

create() {
  nbdraid -q --create md0 --run -l5 -n4 --chunk=64 --assume-clean --write-journal /dev/vde /dev/vd[a-d] "$@"
}
server() { cat $run/pid; }
keeper() { sed -n 's/^keeper,//p' $run/handover; }
in_sysfs() { echo "/sys/block/$(basename "$(readlink $disk)")/$1"; }
queue() { cat "$(in_sysfs "queue/$1")"; }
put() { echo "$1" | dd of="$disk" bs=4k conv=sync oflag=direct status=none; }
get() { dd if="$disk" bs=4k count=1 iflag=direct status=none | tr -d '\0'; }

serves_after() {
  local new
  read -r new 2>/dev/null <$run/pid && [[ $new != "$1" && -S $run/nbd.sock ]]
}

kill_server() {
  local old
  old=$(server)
  kill "-${1:-KILL}" "$old"
  await serves_after "$old"
}

# Kills a server that has been sent a read, and has not seen it. The reader's output is in /run/read.
kill_before_a_read() {
  local old
  old=$(server)
  kill -STOP "$old"
  get &>/run/read &
  await grep -qv '^ *0 ' "$(in_sysfs inflight)"
  kill -KILL "$old"
}

kill_both() {
  local both=("$(server)" "$(keeper)")
  kill -STOP "${both[@]}"
  kill -KILL "${both[@]}"
  await gone "${both[0]}"
  await gone "${both[1]}"
}

# Returns once every worker of the load has finished a step since the call.
await_load() {
  local file steps
  local -A before
  for file in /run/load/*.steps; do
    read -r steps <"$file" || before[$file]=${#steps}
  done
  for file in "${!before[@]}"; do
    while ! read -r steps <"$file" && ((${#steps} == before[$file])); do
      kill -0 "$load"
      pause
    done
  done
}

# Makes two partitions of 380 MiB, whose paths are $part and a number.
partition() {
  printf ',380M\n,380M\n' | sfdisk -q $disk
  part=$(realpath $disk)p
  await test -e "${part}2"
}

# survive DRIVER JOURNAL-MODE KILLS FILE-SYSTEM...: each has a partition and a load. Every fourth kill is
# followed by a --restart too.
survive() {
  local driver=$1 mode=$2 kills=$3 types=("${@:4}") folders=() load old round i
  create --attach --driver="$driver" >/dev/null
  nbdraid --set md0 journal_mode="$mode"
  # That fills the server's window. Behind a longer queue, each step of the load would wait for the whole flood.
  [[ ${load_mode:-} != squeeze ]] || echo 16 >"$(in_sysfs queue/nr_requests)"
  partition
  modprobe -a "${types[@]}"
  for i in "${!types[@]}"; do
    if [[ ${types[i]} == ext4 ]]; then mkfs.ext4 -qF "$part$((i + 1))"; else mkfs.xfs -qf "$part$((i + 1))"; fi
    mount --mkdir "$part$((i + 1))" "/mnt/${types[i]}"
    folders+=("/mnt/${types[i]}/load")
  done
  refused "is mounted on /mnt/" nbdraid --stop md0
  rm -rf /run/load
  mkdir /run/load "${folders[@]}"
  dmesg --clear
  /usr/bin/python3 "$here/load.py" "${load_mode:-run}" /run/load "${folders[@]}" &
  load=$!
  await test -e /run/load/started
  for ((round = 1; round <= kills; round++)); do
    await_load
    old=$(server)
    echo "kill $round at $SECONDS s: $(grep -E '^(MemFree|Dirty|Writeback):' /proc/meminfo | xargs)"
    kill -KILL "$old"
    await serves_after "$old"
    if ((round % 4 == 1)); then
      await_load
      nbdraid -q --restart md0
    fi
  done
  await_load
  touch /run/load/stop
  wait $load
  [[ $(nbdraid --get md0 journal_mode) == *"[$mode]"* ]]
  nbdraid --detail --test md0 >/dev/null
  echo "$(grep -c 'memory is short' $run/log || true) servers began short of memory"
  umount "${folders[@]%/load}"
  not grep -E 'I/O error|EXT4-fs (error|warning)|Corruption|Out of memory|WARNING:|BUG:' < <(dmesg)
  nbdraid -q --stop md0

  # Without a member, so that parity is checked too.
  nbdraid -q --assemble md0 --run /dev/vd[b-e] --attach --driver="$driver" >/dev/null
  part=$(realpath $disk)p
  for i in "${!types[@]}"; do
    if [[ ${types[i]} == ext4 ]]; then e2fsck -fn "$part$((i + 1))"; else xfs_repair -n "$part$((i + 1))"; fi 2>&1 | tail -n 1
    mount -o ro "$part$((i + 1))" "/mnt/${types[i]}"
  done
  /usr/bin/python3 "$here/load.py" check /run/load "${folders[@]}"
  umount "${folders[@]%/load}"
  nbdraid -q --stop md0
}

survive_short_of_memory() {
  echo 90 | tee /proc/sys/vm/dirty_ratio /proc/sys/vm/dirty_background_ratio >/dev/null
  load_mode=squeeze survive "$@"
}

# Linux 6.12 may lose a request, and hang, if it cancels ublk's commands before their server has begun to exit.
commands_outlast_the_server() {
  local trace=/sys/kernel/tracing end
  create --attach --driver=ublk >/dev/null
  mount -t tracefs tracefs $trace
  echo global >$trace/trace_clock
  echo 'res == -19' >$trace/events/io_uring/io_uring_complete/filter # That is how a cancelled one ends.
  for end in kill_server 'nbdraid -q --restart md0'; do
    echo "common_pid == $(server)" >$trace/events/sched/sched_process_exit/filter
    echo 1 | tee $trace/events/{io_uring/io_uring_complete,sched/sched_process_exit}/enable >/dev/null
    echo >$trace/trace
    $end
    same "$(grep -oE '_(exit|complete):' $trace/trace | uniq | xargs)" "_exit: _complete:"
  done
  echo 0 >$trace/events/enable
  nbdraid -q --stop md0
}

# commands DRIVER PATH
commands() {
  local driver=$1 path=$2
  create
  same "$(nbdraid --attach md0 --driver="$driver")" "$path"
  same "$(nbdraid --attach md0)" "$path"
  same "$(realpath $disk)" "$path"
  [[ $(nbdraid --detail --scan) == *" attach="* ]]
  same "$(queue max_sectors_kb) $(queue logical_block_size) $(queue read_ahead_kb)" "1024 512 384"
  same "$(queue rotational)" "$(cat /sys/block/vda/queue/rotational)"
  same "$(queue write_cache) $(queue fua)" "write back 1"
  [[ $driver == nbd ]] || same "$(queue minimum_io_size) $(queue physical_block_size)" "65536 4096"
  put first
  blkdiscard -fz -l 1M $disk
  same "$(get)" ""
  blkdiscard -f -l 3M $disk
  (($(nbdraid --get md0 stats/discards) > 0))

  refused "on md0 itself" nbdraid md0 --force --add $disk

  put second
  exec 7<$disk
  refused "is in use" nbdraid --detach md0 7<&-
  refused "is in use" nbdraid --stop md0 7<&-
  exec 7<&-

  nbdraid -q md0 --force --add /dev/vdf
  nbdraid --set md0 stripe_cache_size=300 sync_max=4096
  echo frozen >$run/md/sync_action
  nbdraid -q md0 --fail /dev/vda --remove /dev/vda
  kill_server
  same "$(get)" second
  same "$(nbdraid --get md0 stripe_cache_size sync_max sync_action degraded dev-vdf/path | xargs)" \
    "300 4096 frozen 1 /dev/vdf"

  nbdraid -q --detach md0
  [[ ! -e $disk && ! -e $run/handover ]]
  refused "is not attached" nbdraid --detach md0
  # Without its device, a killed array stays dead.
  local old
  old=$(pgrep -n nbdraid-keeper)
  kill -KILL "$(server)"
  await gone "$old"
  refused "had died" nbdraid --stop md0
}

# deaths DRIVER: of the keeper, of both, and of a server in the foreground.
deaths() {
  local old main
  create --attach --driver="$1" >/dev/null
  put kept
  old=$(keeper)
  kill -KILL "$old"
  await not grep -qx "keeper,$old" $run/handover
  kill_server SEGV
  rm -f /run/sanitizer*
  same "$(get)" kept
  kill_before_a_read
  await grep -q kept /run/read

  nbdraid --set md0 stripe_cache_size=300
  kill_both
  rm /run/read
  get >/run/read &
  refused "still waits" create
  nbdraid --assemble md0 --foreground /dev/vd[a-e] 2>/run/foreground &
  main=$!
  await grep -q kept /run/read
  same "$(nbdraid --get md0 stripe_cache_size)" 300
  kill_server
  nbdraid -q --restart md0
  same "$(keeper) $(get)" "$main kept"

  # SIGTERM waits for the unmount.
  mkfs.ext4 -qF $disk
  mount $disk /mnt
  kill -TERM $main
  echo late >/mnt/file
  umount /mnt
  wait $main
  [[ ! -e $disk && ! -e $run ]]
  nbdraid -q --assemble md0 /dev/vd[a-e] --readonly --attach --driver="$1" >/dev/null
  same "$(blockdev --getro $disk) $(debugfs -R 'cat file' $disk 2>/dev/null)" "1 late"

  exec 7<$disk
  kill_both
  refused "had died" nbdraid --stop md0 7<&-
  same "$(dd bs=4k count=1 iflag=direct <&7 2>/dev/null | wc -c)" 0
  exec 7<&-
  [[ ! -e $disk && ! -e $run ]]
}

# gives_up DRIVER
gives_up() {
  local old
  rm -rf /run/files
  mkdir /run/files
  truncate -s 8M /run/files/{a,b,c}
  nbdraid -q --create md0 -l5 -n3 --assume-clean /run/files/{a,b,c} --attach --driver="$1" >/dev/null
  put lost
  mv /run/files /run/elsewhere
  refused "could not open" nbdraid --restart md0
  kill_before_a_read
  old=$SECONDS
  not wait $!
  echo "the read failed after $((SECONDS - old)) s"
  grep 'Input/output error' /run/read
  await test ! -e $run/handover
  grep 'has not come back' $run/log
  [[ ! -e $disk ]]
  rm -r /run/elsewhere
}

# slow_member DRIVER: one that hangs trips no timeout, and a dead server's write to one cannot land late.
slow_member() {
  local writer reader kit
  truncate -s 8M /run/{a,b,c}.img
  nbdkit -U /run/kit.sock -P /run/kit.pid file /run/c.img
  await test -s /run/kit.pid
  kit=$(cat /run/kit.pid)
  nbdraid -q --create md0 --run -l4 -n3 --chunk=512 --assume-clean --timeout=0 'nbd+unix:///?socket=/run/kit.sock' \
    /run/{a,b}.img --attach --driver="$1" >/dev/null
  put first
  kill -STOP "$kit"
  put second &
  writer=$!
  # Reads of that member, so that the server dies with every tag in use.
  /usr/bin/python3 -c 'import os
places = [(stripe << 20) + (page << 13) for stripe in range(1, 4) for page in range(64)]
for place in places: os.posix_fadvise(0, place, 4096, os.POSIX_FADV_WILLNEED)
for place in places: assert os.pread(0, 4096, place) == bytes(4096)' <$disk &
  reader=$!
  sleep 40 # Longer than any of the kernel's timeouts.
  same "$(awk '{print $1 + $2}' "$(in_sysfs inflight)")" 128
  kill -KILL "$(server)"
  # The next server must not so much as connect.
  await pgrep -x cat
  sleep 5
  same "$(grep -c kit.sock /proc/net/unix)" 2
  kill -CONT "$kit"
  wait $writer
  wait $reader
  put third
  same "$(nbdraid --get md0 degraded) $(get)" "0 third"
  nbdraid -q --stop md0
  kill "$kit"
  await gone "$kit"
  rm /run/{a,b,c}.img /run/kit.*
}

big_sectors() {
  local members=() file
  modprobe loop
  for file in /run/{a,b,c}.img; do
    truncate -s 8M "$file"
    members+=("$(losetup --find --show --sector-size=4096 "$file")")
  done
  nbdraid -q --create md0 --run -l5 -n3 --chunk=128 --assume-clean "${members[@]}" --attach --driver="$1" >/dev/null
  same "$(queue logical_block_size) $(queue rotational)" "4096 $(cat /sys/block/loop0/queue/rotational)"
  [[ $1 == nbd ]] || same "$(queue minimum_io_size) $(queue optimal_io_size)" "131072 262144"
  put big
  same "$(get)" big
  nbdraid -q --stop md0
  losetup -d "${members[@]}"
  rm /run/{a,b,c}.img
}

# An array on an attached one stops first, whatever their names.
stacked() {
  create --attach >/dev/null
  nbdraid -q --build a "$(realpath $disk)"
  nbdraid -q --stop --scan
  same "$(ls /run/nbdraid)" ""
}

# default_driver PATH
default_driver() {
  create
  nbdraid --detail --scan | sed 's/$/ attach=yes/' >/run/nbdraid.conf
  nbdraid -q --stop md0
  same "$(nbdraid -q --assemble --scan --config=/run/nbdraid.conf)" "$1"
  nbdraid -q --stop md0
}

# examples README: those that attach, and those of --help.
examples() {
  local mode
  mkdir /run/examples
  cd /run/examples
  # shellcheck disable=SC2016  # These are Markdown's backquotes.
  sed -n '/^truncate/,/^```/p; /^echo write-back/,/^```/p' "$1" | grep -v '^```' |
    sed 's/ 1G / 32M /' >script
  grep -q '^mount /dev/nbdraid/md1' script
  bash -e script
  e2fsck -fn /dev/nbdraid/md1
  nbdraid -q --stop md1
  cd /
  rm -r /run/examples
  create
  for mode in attach restart detach; do
    bash -ec "$(nbdraid --$mode --help | sed '1,/^Example:/d')"
  done
  await grep -q detached $run/log
  nbdraid -q --stop md0
}

# linux_after_updates MDADM-OPTION UPDATE...: Linux makes an array, and takes it back after each --update.
linux_after_updates() {
  local devices=(/dev/vd[a-d]) update
  mdadm -q --create /dev/md0 --run -l5 -n4 --chunk=64 --size=4M --assume-clean "$1" "${devices[@]}" 2>/dev/null
  [[ $1 != --write-journal=* ]] || devices+=("${1#*=}")
  disk=/dev/md0 put "$1"
  mdadm -q --stop /dev/md0
  for update in "${@:2}"; do
    nbdraid -q --assemble md0 --update="$update" "${devices[@]}"
    nbdraid -q --stop md0
    mdadm -q --assemble /dev/md0 "${devices[@]}"
    same "$update $(</sys/block/md0/md/degraded) $(disk=/dev/md0 get)" "$update 0 $1"
    [[ $update != no-@(ppl|bitmap) ]] || same "$(</sys/block/md0/md/consistency_policy)" resync
    mdadm -q --stop /dev/md0
  done
}

for words; do
  echo "=== $words, at $SECONDS s"
  $words
done
not compgen -G '/run/sanitizer*'
echo "=== passed, at $SECONDS s"
