#include "tools/cli/modes.h"

#include "tools/cli/boot/modes.h"
#include "tools/cli/devices/modes.h"
#include "tools/cli/manage/modes.h"
#include "tools/cli/monitor/monitor.h"
#include "tools/cli/run_inactive.h"
#include "tools/cli/start/modes.h"

namespace nbdraid::tools {
namespace {

constexpr ModeInfo kModes[] = {
    {Mode::kCreate, "create", 'C',
     "--create ARRAY --level=N --raid-devices=N [OPTION...] DEVICE...",
     "Make a new array and serve it",
     "The devices are the members in slot order, and then the spares. The word "
     "'missing' leaves a slot empty. A device that holds an array, a file "
     "system or a partition table is overwritten only with --run or after a "
     "yes on the terminal.",
     "nbdraid --create md0 --level=5 --raid-devices=3 --write-journal j.img "
     "d0.img d1.img d2.img",
     RunCreate},
    {Mode::kAssemble, "assemble", 'A',
     "--assemble {ARRAY DEVICE... | ARRAY | --scan} [OPTION...]",
     "Serve an existing array",
     "Give the members, journals and cache in any order. The journal is "
     "replayed first. With no devices, they are found through the "
     "configuration file.",
     "nbdraid --assemble md0 j.img d0.img d1.img d2.img", RunAssemble},
    {Mode::kBuild, "build", 'B',
     "--build NAME [OPTION...] VOLUME [JOURNAL...] [CACHE]",
     "Serve one existing volume as it is",
     "Nothing but clients' data is written to the volume. --add-journal and "
     "--add-cache give it a write cache and a read cache; name those after the "
     "volume at later starts.",
     "nbdraid --build vol disk.img", RunBuild},
    {Mode::kManage, "manage", 0,
     "[--manage] ARRAY OPERATION DEVICE... [OPERATION DEVICE...]",
     "Fail, remove, add or replace devices",
     "The operations run in order, up to the first that is refused.",
     "nbdraid md0 --fail d1.img --remove d1.img --add new.img", RunManage},
    {Mode::kStop, "stop", 'S', "--stop {ARRAY... | --scan}",
     "Stop serving an array",
     "It answers the requests in flight, closes the clients, and returns once "
     "all data is on the members and the server has gone. It detaches the "
     "array, and is refused while that device is mounted or open. SIGTERM "
     "does the same, but waits 30 seconds for such a device and then takes it "
     "away.",
     "nbdraid --stop md0", RunStop},
    {Mode::kAttach, "attach", 0,
     "--attach [--driver=nbd|ublk] {ARRAY... | --scan}",
     "Make a block device of a running array",
     "It prints the device's path, and links /dev/nbdraid/ARRAY to it. If the "
     "server dies, I/O waits while another starts with the same settings, and "
     "fails if none has started within 60 seconds. It takes root.",
     "nbdraid --attach md0", RunAttach},
    {Mode::kDetach, "detach", 0, "--detach {ARRAY... | --scan}",
     "Take an array's block device away",
     "It is refused while the device is mounted or open. The array goes on "
     "running.",
     "nbdraid --detach md0", RunDetach},
    {Mode::kRestart, "restart", 0, "--restart {ARRAY... | --scan}",
     "Replace a server with the program now installed",
     "An attached device only pauses, and the settings stay as they are. Other "
     "NBD clients are closed, and must connect again, so --scan "
     "refuses an array that has any.",
     "nbdraid --restart md0", RunRestart},
    {Mode::kEnable, "enable", 0, "--enable [OPTION...] ARRAY",
     "Start and attach an array at every boot",
     "The array must be running, or be in the configuration file. This gives "
     "it a line there and a systemd unit, and keeps Linux's md off its disks. "
     "It prints the line for /etc/fstab.",
     "nbdraid --enable md0", RunEnable},
    {Mode::kDisable, "disable", 0, "--disable ARRAY", "Undo --enable",
     "A running array goes on running.", "nbdraid --disable md0", RunDisable},
    {Mode::kIncremental, "incremental", 'I', "--incremental [OPTION...] DEVICE",
     "Start an array when its last device has come",
     "udev runs this for each new disk. It is for enabled arrays only, and "
     "never changes one that is running.",
     "nbdraid --incremental d0.img", RunIncremental},
    {Mode::kDetail, "detail", 'D', "--detail [OPTION...] {ARRAY... | --scan}",
     "Describe a running array",
     "With --scan alone it prints lines for the configuration file.",
     "nbdraid --detail md0", RunDetail},
    {Mode::kExamine, "examine", 'E',
     "--examine [OPTION...] {DEVICE... | --scan}",
     "Print a device's superblock",
     "It takes a member, a journal or a cache, in use or not, and writes "
     "nothing.",
     "nbdraid --examine d0.img", RunExamine},
    {Mode::kExamineJournal, "examine-journal", 0,
     "--examine-journal [--json] DEVICE...", "Show what recovery would do",
     "It reads the log, and writes nothing. The log of a running array changes "
     "while it is read.",
     "nbdraid --examine-journal j.img", RunExamineJournal},
    {Mode::kExamineBadBlocks, "examine-badblocks", 0,
     "--examine-badblocks DEVICE...", "List a member's bad blocks",
     "They hold no valid data until they are written again. Sectors count from "
     "the start of the device, in whole blocks of 4 KiB.",
     "nbdraid --examine-badblocks d0.img", RunExamineBadBlocks},
    {Mode::kStatus, "status", 0, "--status [--watch] [ARRAY...]",
     "Summarise the running arrays", "The form is that of /proc/mdstat.",
     "nbdraid --status", RunStatus},
    {Mode::kMonitor, "monitor", 'F',
     "--monitor [OPTION...] {ARRAY... | --scan}",
     "Report events, and run a program on them",
     "The program gets the event, the array and, for some events, a device. "
     "The events are Fail, FailSpare, FailCache, SpareActive, DegradedArray, "
     "SparesMissing, BadBlocks, DataLost, WantReplacement, RebuildStarted, "
     "RebuildNN, RebuildFinished, NewArray, "
     "DeviceDisappeared and TestMessage. Each is also printed.",
     "nbdraid --monitor --oneshot --test --program=echo md0", RunMonitor},
    {Mode::kWait, "wait", 'W', "--wait {ARRAY... | --scan}",
     "Wait for a resync, rebuild or scrub",
     "As in mdadm, the exit status is 1 if there was nothing to wait for.",
     "nbdraid --wait md0", RunWait},
    {Mode::kAction, "action", 0,
     "--action={check|repair|mend|idle|frozen} {ARRAY... | --scan}",
     "Start or stop a scrub",
     "'check' counts mismatches in mismatch_cnt, 'repair' puts them right, and "
     "'mend' also rewrites every block that RAID 6 parity blames. "
     "'idle' stops any of them, and 'frozen' also lets nothing start.",
     "nbdraid --action=check md0", RunAction},
    {Mode::kReadOnly, "readonly", 'o', "--readonly {ARRAY... | --scan}",
     "Refuse writes", "Clients stay connected, and their writes fail.",
     "nbdraid --readonly md0", RunReadOnly},
    {Mode::kReadWrite, "readwrite", 'w', "--readwrite {ARRAY... | --scan}",
     "Take writes again",
     "A client that connected while the array was read-only must connect "
     "again.",
     "nbdraid --readwrite md0", RunReadWrite},
    {Mode::kGet, "get", 0, "--get ARRAY [NAME...]", "Print attributes",
     "A bare name is in md/; the others are named by path, as in "
     "cache/cache_mode. With no name it lists them all.",
     "nbdraid --get md0 journal_mode", RunGet},
    {Mode::kSet, "set", 0, "--set ARRAY NAME=VALUE...", "Change attributes",
     "The values are in force on return, until the array stops. If one is bad, "
     "none is set.",
     "nbdraid --set md0 journal_mode=write-back stripe_cache_size=2048",
     RunSet},
    {Mode::kZeroSuperblock, "zero-superblock", 0, "--zero-superblock DEVICE...",
     "Erase a device's superblock",
     "The device is then no part of any array. It must not be in use, at any "
     "address. md's other formats are erased too.",
     "nbdraid --zero-superblock d0.img", RunZeroSuperblock},
    {Mode::kQuery, "query", 'Q', "--query {ARRAY | DEVICE}...",
     "Say in a line what something is",
     "It tells a running array, a device of an array, and anything else apart.",
     "nbdraid --query md0 d0.img", RunQuery},
    {Mode::kExamineBitmap, "examine-bitmap", 'X', "--examine-bitmap DEVICE...",
     "Print a member's write-intent bitmap",
     "Its dirty bits are the regions that a resync or --re-add would cover.",
     "nbdraid --examine-bitmap d0.img", RunExamineBitmap},
    {Mode::kWaitClean, "wait-clean", 0, "--wait-clean {ARRAY... | --scan}",
     "Wait until an array is marked clean",
     "That happens soon after the last write. After 5 s it says so and goes "
     "on.",
     "nbdraid --wait-clean md0", RunWaitClean},
    {Mode::kRun, "run", 'R', "--run {ARRAY... | --scan}",
     "Start an array without its missing devices",
     "It repeats the --assemble that was refused, with --run. If there was "
     "none, it takes the array from the configuration file. A running array is "
     "left as it is.",
     "nbdraid --run md0", RunInactive},
};

}  // namespace

std::span<const ModeInfo> Modes() { return kModes; }

}  // namespace nbdraid::tools
