#!/usr/bin/env bash
# Installs what is missing for the named groups, on Debian or Ubuntu.
# It prints a line for each step it takes. What apt and go print goes to a log, shown if a step fails.
set -euo pipefail
cd "$(dirname "$0")/.."
export PATH=$PWD/.cache/go/bin:$PWD/.cache/bin:$PATH:/usr/local/go/bin:/usr/sbin:/sbin
unset GOROOT

# Lcores are pinned only on the Go release that internal/packet/steady knows, so this is fetched on a machine with another.
toolchain=go1.26.8
too_new=1.27
linter=2.15.0

# DPDK loads its drivers as plugins, and libdpdk-dev depends on all of them.
declare -A packages=(
	[build]="ca-certificates gcc libc6-dev make pkg-config libdpdk-dev libpcap-dev"
	[libraries]="" # those of build, without Go
	[deb]="binutils dpkg-dev"
	[package]="binutils dpkg-dev debootstrap iproute2 ethtool jq"
	[docker]="buildah debootstrap"
	[demo]="iproute2 ethtool"
	[cluster]="iproute2 ethtool"
	[test]="iproute2 ethtool iputils-ping procps tcpdump tshark curl busybox-static nftables openssl"
	[vm]="iproute2 ethtool procps qemu-system-x86 busybox-static cpio kmod xz-utils zstd"
	[bench]="iproute2 ethtool dpdk-dev iperf3 nftables wrk"
	[baselines]="xz-utils"
	[lint]=""
)

# say writes to the terminal, which start_log keeps as descriptor 3, and marks the step in the log.
say() { echo "setup: $*" | tee -a "$log" >&3; }
die() { say "$@"; exit 1; }

# The log is outside the checkout, where `sudo make install` must leave no file of root's.
start_log() {
	log=$(mktemp -t weir-setup-XXXXXX.log)
	exec 3>&2 &>>"$log"
	trap 'finish_log $?' EXIT
}

finish_log() {
	local output
	# What followed the last line of say: nothing, if that line was die's.
	output=$(tac "$log" | sed -n '/^setup: /,$!p' | tac)
	if (($1 == 0)) || ! grep -qv '^setup: ' "$log"; then
		rm -f "$log"
		return
	fi
	if [[ $output ]]; then tail -n 40 <<<"$output" >&3; fi
	echo "setup: failed; the whole log is in $log" >&3
}

as_root() {
	if ((EUID == 0)); then
		"$@"
	else
		command -v sudo >/dev/null || die "install sudo, or run this as root: $*"
		sudo "$@"
	fi
}

# A package also counts as installed when another provides it, as pkgconf does pkg-config.
install_packages() {
	if ! command -v dpkg-query >/dev/null; then
		say "this is not Debian or Ubuntu; going on as if you had the equivalents of: $*"
		return
	fi
	local installed name missing=()
	installed=$(dpkg-query -W -f '${db:Status-Status} ${Package} ${Provides} \n' | grep '^installed ' | tr , ' ')
	for name; do
		[[ "$installed ${missing[*]} " == *" $name "* ]] || missing+=("$name")
	done
	((${#missing[@]})) || return 0
	say "installing ${missing[*]}"
	as_root apt-get update -qq
	as_root env DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends "${missing[@]}"
}

go_is_at_least() {
	local version
	version=$(cd / && GOTOOLCHAIN=local go env GOVERSION 2>/dev/null) || return 1
	[[ $version == go* ]] && printf '%s\n' "$1" "${version#go}" | sort -C -V
}

# Fetches package lists into the current folder, without root, and sets apt to the options that use them.
private_apt() {
	mkdir -p lists/partial
	apt=(-qq -o "Dir::State::Lists=$PWD/lists" -o "Dir::Cache=$PWD" -o "APT::Sandbox::User=$(id -un)")
	apt-get "${apt[@]}" update
}

# Unpacks the distribution's newest Go into the folder $1, leaving the system as it is.
# Debian 12 has one that is new enough only among its backports.
unpack_distribution_go() (
	command -v apt-get >/dev/null || die "install Go 1.21 or later, then run this again"
	say "unpacking the distribution's Go, to fetch that with"
	cd "$1"
	local mirror name deb
	private_apt
	if grep -qx VERSION_CODENAME=bookworm /etc/os-release; then
		mirror=$(apt-get "${apt[@]}" indextargets --format '$(REPO_URI)' 'Codename: bookworm' 'Origin: Debian' | sed -n 1p)
		[[ $mirror ]] || die "apt has no Debian mirror; add one, or install Go 1.21 or later"
		echo "deb $mirror bookworm-backports main" >backports.list
		apt+=(-o "Dir::Etc::SourceList=$PWD/backports.list" -o Dir::Etc::SourceParts=/dev/null)
		apt-get "${apt[@]}" update
	fi
	name=$(apt-cache "${apt[@]}" search --names-only '^golang-1\.(2[1-9]|[3-9][0-9])-go$' | cut -d' ' -f1 | sort -V | tail -1)
	[[ $name ]] || die "apt offers no Go 1.21 or later; install one, then run this again"
	apt-get "${apt[@]}" download "$name" "${name%-go}-src"
	for deb in *.deb; do dpkg-deb -x "$deb" .; done
	ln -s usr/lib/go-1.*/bin bin
)

# Any Go since 1.21 can fetch another through GOPROXY, and checks it against the checksum database.
install_go() (
	go_is_at_least "$(awk '$1 == "go" { print $2 }' go.mod)" && ! go_is_at_least $too_new && return
	say "fetching $toolchain, to be linked as .cache/go"
	local bootstrap=go root
	if ! go_is_at_least 1.21; then
		scratch=$(mktemp -d)
		trap 'rm -rf "$scratch"' EXIT
		unpack_distribution_go "$scratch"
		bootstrap=$scratch/bin/go
	fi
	root=$(cd / && GOTOOLCHAIN=$toolchain "$bootstrap" env GOROOT)
	mkdir -p .cache
	ln -sfn "$root" .cache/go
)

install_linter() {
	[[ $(golangci-lint version --short 2>/dev/null) == "$linter" ]] && return
	say "building golangci-lint $linter into .cache/bin"
	GOBIN=$PWD/.cache/bin go install "github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v$linter"
}

# Unpacks the distribution's kernel for the guests of test/vm, leaving the system's own alone.
unpack_guest_kernel() (
	[[ ! -e .cache/kernel/vmlinuz ]] || return 0
	command -v apt-get >/dev/null || die "put a kernel's vmlinuz and lib/modules into .cache/kernel, then run this again"
	say "unpacking the distribution's Linux into .cache/kernel"
	rm -rf .cache/kernel
	mkdir -p .cache/kernel/apt
	cd .cache/kernel/apt
	local meta=linux-image-amd64 release name deb
	if grep -qx ID=ubuntu /etc/os-release; then meta=linux-image-generic; fi
	private_apt
	release=$(apt-cache "${apt[@]}" -q=0 depends "$meta" | sed -n 's/.*Depends: linux-image-\([0-9].*\)/\1/p' | sed -n 1p)
	[[ $release ]] || die "apt offers no $meta"
	# Ubuntu ships the modules apart from the image.
	for name in linux-{image,modules,modules-extra}-"$release"; do
		if apt-cache "${apt[@]}" show "$name" &>/dev/null; then apt-get "${apt[@]}" download "$name"; fi
	done
	for deb in *.deb; do dpkg-deb -x "$deb" ..; done
	cd ..
	rm -rf apt
	[[ -d lib/modules ]] || ln -s usr/lib lib
	depmod -b . "$release"
	ln -s "boot/vmlinuz-$release" vmlinuz
)

# Takes programs out of a distribution's package, because installing that could start a server.
# $1 names the package, then any that older releases have instead; the other arguments are the programs.
unpack_programs() (
	local candidates=$1 bin=$PWD/.cache/bin name program libraries
	shift
	! command -v "$1" >/dev/null || return 0
	command -v apt-get >/dev/null || die "put $* on PATH, then run this again"
	say "unpacking $* into .cache/bin"
	mkdir -p "$bin"
	scratch=$(mktemp -d)
	trap 'rm -rf "$scratch"' EXIT
	cd "$scratch"
	private_apt
	for name in $candidates; do
		if [[ $(apt-cache "${apt[@]}" search --names-only "^$name\$") ]]; then break; fi
	done
	apt-get "${apt[@]}" download "$name"
	dpkg-deb -x ./*.deb .
	mapfile -t libraries < <(dpkg-deb -f ./*.deb Depends | tr , '\n' | awk '$1 ~ /^lib.*[0-9]/ { print $1 }')
	install_packages "${libraries[@]}"
	for program; do install usr/*bin/"$program" "$bin"; done
)

# Unpacks the source of rte_hash and rte_efd for the benchmarks to compile. The distribution's libraries
# are built for old CPUs, and Debian 12's rte_efd returns wrong values on one with AVX2.
unpack_dpdk_tables() (
	local to=$PWD/.cache/dpdk-tables
	[[ ! -d $to ]] || return 0
	command -v apt-get >/dev/null || die "unpack DPDK's lib/hash and lib/efd as unpack_dpdk_tables in $0 does, then run this again"
	say "unpacking DPDK's tables into .cache/dpdk-tables"
	mkdir -p .cache
	scratch=$(mktemp -d)
	trap 'rm -rf "$scratch"' EXIT
	cd "$scratch"
	private_apt
	apt-get "${apt[@]}" indextargets --format 'deb-src $(REPO_URI) $(RELEASE) $(COMPONENT)' 'Created-By: Packages' 'Component: main' |
		grep -E ' [a-z]+(-updates|-security)? main$' | sort -u >sources.list
	apt+=(-o "Dir::Etc::SourceList=$PWD/sources.list" -o Dir::Etc::SourceParts=/dev/null)
	apt-get "${apt[@]}" update
	apt-get "${apt[@]}" source --download-only dpdk
	tar -xf dpdk_*.orig.tar.xz --strip-components=1 --wildcards '*/lib/hash' '*/lib/efd'
	# The EAL's drivers load the installed libraries too, and it refuses two lists of one name.
	sed -i 's/\.name = "RTE_/.name = "BENCH_/' lib/hash/rte_cuckoo_hash.c lib/efd/rte_efd.c
	mv lib "$to"
)

# Ubuntu's Chromium is a snap, which the tests cannot run in their namespaces.
install_browser() {
	if grep -qx ID=debian /etc/os-release; then
		install_packages chromium fonts-inter
	elif ! command -v google-chrome >/dev/null; then
		say "the status page's tests need Google Chrome, or a Chromium that is not a snap"
	fi
}

start_log
wanted=${packages[build]}
for group in "${@:-build}"; do
	if [[ ! -v packages[$group] ]]; then
		say "usage: $0 [GROUP]...  where GROUP is one of: ${!packages[*]}"
		exit 2
	fi
	wanted+=" ${packages[$group]}"
done
read -ra names <<<"$wanted"
install_packages "${names[@]}"
if [[ $* != libraries ]]; then install_go; fi
hash -r
if [[ " $* " == *" lint "* ]]; then install_linter; fi
if [[ " $* " == *" test "* ]]; then
	unpack_programs "promtool prometheus" promtool
	unpack_programs prometheus prometheus
	unpack_programs haproxy haproxy
	unpack_programs nginx nginx
	install_browser
fi
if [[ " $* " == *" test "* || " $* " == *" cluster "* ]]; then
	unpack_programs bird2 bird birdc
	unpack_programs nats-server nats-server
fi
if [[ " $* " == *" vm "* ]]; then unpack_guest_kernel; fi
if [[ " $* " == *" baselines "* ]]; then unpack_dpdk_tables; fi
