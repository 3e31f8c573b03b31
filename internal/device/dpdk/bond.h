// DPDK's bonding driver, under names that are the same in every release.
#pragma once

#include <stdbool.h>
#include <stdint.h>

enum { WEIR_MAX_MEMBERS = 32 };

struct weir_member {
	char name[64];
	uint16_t id;
	// active: the bond sends on it.
	bool up, active;
};

// The devargs key that names a member.
const char *weir_bond_member_key(void);
// Makes a new bond take the members that its devargs name.
int weir_bond_adopt(uint16_t port);
// Fills in at most WEIR_MAX_MEMBERS and returns how many, which is 0 if the port is no bond.
int weir_bond_members(uint16_t port, struct weir_member *members);
// Reports whether the port is a bond that has no active member.
bool weir_bond_stalled(uint16_t port);
