#define ALLOW_EXPERIMENTAL_API
#include "bond.h"

#include <rte_ethdev.h>
#include <rte_eth_bond.h>
#include <rte_eth_bond_8023ad.h>
#include <rte_version.h>

#if RTE_VERSION < RTE_VERSION_NUM(23, 11, 0, 0)
#define MEMBER_KEY "slave"
#define rte_eth_bond_members_get rte_eth_bond_slaves_get
#define rte_eth_bond_active_members_get rte_eth_bond_active_slaves_get
#define rte_eth_bond_8023ad_member_info rte_eth_bond_8023ad_slave_info
#else
#define MEMBER_KEY "member"
#endif

const char *weir_bond_member_key(void)
{
	return MEMBER_KEY;
}

// The driver reads its devargs when it is first configured. Until then it knows no MAC, queues or offloads.
int weir_bond_adopt(uint16_t port)
{
	struct rte_eth_conf conf = {0};
	return rte_eth_dev_configure(port, 1, 1, &conf);
}

static bool has_link(uint16_t bond, uint16_t member)
{
	uint16_t ids[WEIR_MAX_MEMBERS];
	for (int i = rte_eth_bond_active_members_get(bond, ids, WEIR_MAX_MEMBERS); i-- > 0;)
		if (ids[i] == member)
			return true;
	return false;
}

static bool distributes(uint16_t bond, uint16_t member)
{
	struct rte_eth_bond_8023ad_member_info info;
	if (rte_eth_bond_mode_get(bond) != BONDING_MODE_8023AD)
		return true;
	return rte_eth_bond_8023ad_member_info(bond, member, &info) == 0 && (info.actor_state & STATE_DISTRIBUTING);
}

int weir_bond_members(uint16_t port, struct weir_member *members)
{
	uint16_t ids[WEIR_MAX_MEMBERS];
	int n = rte_eth_bond_members_get(port, ids, WEIR_MAX_MEMBERS);
	for (int i = 0; i < n; i++) {
		struct weir_member *m = &members[i];
		*m = (struct weir_member){.id = ids[i], .up = has_link(port, ids[i])};
		m->active = m->up && distributes(port, ids[i]);
		rte_eth_dev_get_name_by_port(ids[i], m->name);
	}
	return n < 0 ? 0 : n;
}

bool weir_bond_stalled(uint16_t port)
{
	struct weir_member members[WEIR_MAX_MEMBERS];
	int n = weir_bond_members(port, members);
	for (int i = 0; i < n; i++)
		if (members[i].active)
			return false;
	return n > 0;
}
