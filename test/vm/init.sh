#!/bin/busybox sh
# The guest's first process. If it fails, the kernel panics and QEMU ends.
set -e
/bin/busybox --install -s /bin
mkdir -p /host /changes /guest
for module in /modules/*; do insmod "$module"; done

share=trans=virtio,version=9p2000.L,msize=512000
mount -t 9p -o $share,ro,cache=loose host /host
mount -t tmpfs changes /changes
mkdir /changes/upper /changes/work
mount -t overlay -o lowerdir=/host,upperdir=/changes/upper,workdir=/changes/work root /guest
mount -t proc proc /guest/proc
mount -t sysfs sys /guest/sys
mount -t devtmpfs dev /guest/dev
ln -s /proc/self/fd /guest/dev/fd
mount -t tmpfs run /guest/run
mkdir -p /guest/run/jobs /guest/lib/modules
mount -t 9p -o $share jobs /guest/run/jobs
mount -o bind "/guest$(cat /kernel-dir)/lib/modules" /guest/lib/modules

# Each line on the second serial port names a script to run.
export PATH=/usr/sbin:/usr/bin:/sbin:/bin
exec /bin/busybox switch_root /guest /bin/bash -c '
	ip link set lo up
	exec </dev/ttyS1
	cd /run/jobs
	: >ready
	while read -r job; do
		{
			(cd / && exec bash -e "/run/jobs/$job.sh") </dev/null &>"$job.out"
			echo $? >"$job.status"
		} &
	done'
