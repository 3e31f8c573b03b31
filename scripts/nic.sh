#!/usr/bin/env bash
# Moves a NIC between its kernel driver and vfio-pci. A binding lasts until the next boot.
set -euo pipefail
shopt -s nullglob
export PATH=$PATH:/usr/sbin:/sbin

say() { echo "nic: $*" >&2; }
die() { say "$@"; exit 1; }
usage() {
	echo "usage: $0 bind [--force] [--no-iommu] NIC | unbind NIC | list" >&2
	echo "NIC is a PCI address such as 0000:3b:00.0, or an interface's name." >&2
	exit 2
}

devices=/sys/bus/pci/devices

# Prints the last part of the target of the link $2 of the device $1, or a dash.
link_of() {
	local target
	target=$(readlink "$devices/$1/$2") || target=-
	echo "${target##*/}"
}

is_nic() { [[ $(<"$devices/$1/class") == 0x02* ]]; }

# A virtio NIC has its interface one level down.
interfaces_of() {
	local path
	for path in "$devices/$1"/net/* "$devices/$1"/virtio*/net/*; do echo "${path##*/}"; done
}

# Sets address to the PCI address of the NIC that $1 names.
find_nic() {
	local path
	for path in "$devices"/*; do
		address=${path##*/}
		if [[ $address == "${1,,}" || $address == "0000:${1,,}" ]]; then
			is_nic "$address" || die "$address is not a network device; \`$0 list\` shows those"
			return
		fi
		if is_nic "$address" && [[ $1 && $'\n'$(interfaces_of "$address")$'\n' == *$'\n'"$1"$'\n'* ]]; then return; fi
	done
	die "there is no PCI NIC ${1@Q}; \`$0 list\` shows them"
}

# Prints an interface and all that it stands on, as a bond, bridge or VLAN does.
with_lowers() {
	local path
	echo "$1"
	for path in "/sys/class/net/$1"/lower_*; do with_lowers "${path##*/lower_}"; done
}

# Sets uplinks to the interfaces under a default route of any table, one a line.
find_uplinks() {
	local routes name
	routes=$(ip -4 route show table all default && ip -6 route show table all default) ||
		die "cannot read the routes; install iproute2"
	uplinks=$(awk '{ for (i = 1; i < NF; i++) if ($i == "dev") print $(i + 1) }' <<<"$routes" |
		while read -r name; do with_lowers "$name"; done)
}

carries_default() {
	local name
	while read -r name; do
		if grep -qxF -- "$name" <<<"$uplinks"; then return 0; fi
	done < <(interfaces_of "$1")
	return 1
}

list() {
	local path address names note format='%-13s %-12s %-5s %-6s %s\n'
	find_uplinks
	printf "$format" ADDRESS DRIVER NODE GROUP INTERFACE
	for path in "$devices"/*; do
		address=${path##*/} note=''
		is_nic "$address" || continue
		names=$(interfaces_of "$address" | paste -sd,)
		if carries_default "$address"; then note=' (default route)'; fi
		printf "$format" "$address" "$(link_of "$address" driver)" "$(cat "$path/numa_node" 2>/dev/null || echo -1)" \
			"$(link_of "$address" iommu_group)" "${names:--}$note"
	done
}

# Hands the device to the driver $1, or with an empty name to whichever the kernel picks.
move_to() {
	echo "$1" >"$devices/$address/driver_override"
	if [[ -e $devices/$address/driver ]]; then echo "$address" >"$devices/$address/driver/unbind"; fi
	echo "$address" >/sys/bus/pci/drivers_probe || true
}

# vfio opens an IOMMU group only when no kernel driver has a device in it.
warn_of_group() {
	local path other
	for path in "$devices/$address"/iommu_group/devices/*; do
		other=${path##*/}
		case $(link_of "$other" driver) in
		- | vfio-pci | pci-stub | pcieport) ;;
		*) say "$other shares the IOMMU group, so weir cannot open $address yet; bind that too, or move the card to another slot" ;;
		esac
	done
}

allow_no_iommu() {
	local switch=/sys/module/vfio/parameters/enable_unsafe_noiommu_mode
	[[ -e $switch ]] || die "this kernel's vfio has no no-IOMMU mode; use an interface port with driver: af_xdp"
	echo 1 >"$switch"
	say "$address has no IOMMU, so it and whoever opens it can reach all of this host's memory"
}

bind() {
	local force=$1 driver
	driver=$(link_of "$address" driver)
	[[ $driver != mlx[45]_core && $driver != mana ]] || die "DPDK shares $address with $driver; use it without binding"
	if [[ $driver != vfio-pci ]]; then
		if ! $force && find_uplinks && carries_default "$address"; then
			die "$address carries the default route, and binding it may cut this host off; choose another NIC, or add --force"
		fi
		[[ -e $devices/$address/iommu_group ]] || $no_iommu ||
			die "$address has no IOMMU; turn on VT-d or AMD-Vi in the firmware and boot with intel_iommu=on iommu=pt, or add --no-iommu in a cloud that has none"
		[[ -d /sys/bus/pci/drivers/vfio-pci ]] || modprobe vfio-pci || die "cannot load vfio-pci; install the kernel's modules"
		[[ -e $devices/$address/iommu_group ]] || allow_no_iommu
		move_to vfio-pci
	fi
	if [[ $(link_of "$address" driver) != vfio-pci ]]; then
		move_to ''
		die "vfio-pci refused $address, which is back with the kernel; dmesg says why"
	fi
	warn_of_group
}

unbind() {
	case $(link_of "$address" driver) in
	vfio-pci)
		# The kernel would wait, beyond the reach of signals, for the program to let go. A group opens only once.
		local group
		group=/dev/vfio/$(link_of "$address" iommu_group)
		[[ -e $group ]] || group=/dev/vfio/noiommu-${group##*/}
		[[ ! -e $group ]] || (: <"$group") 2>/dev/null || die "$address is in use; stop weir first"
		;;
	-) ;;
	*) return ;;
	esac
	move_to ''
	[[ -e $devices/$address/driver ]] || say "no kernel driver took $address; load its module with modprobe"
}

force=false no_iommu=false words=()
for word; do
	case $1:$word in
	bind:--force) force=true ;;
	bind:--no-iommu) no_iommu=true ;;
	*) words+=("$word") ;;
	esac
done
case ${words[0]-}:${#words[@]} in
list:1) list ;;
bind:2 | unbind:2)
	((EUID == 0)) || die "run this as root"
	find_nic "${words[1]}"
	if [[ $1 == bind ]]; then bind $force; else unbind; fi
	echo "$address: $(link_of "$address" driver)"
	;;
*) usage ;;
esac
