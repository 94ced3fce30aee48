#include <linux/if_packet.h>
#include <stdio.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "shim.h"

int eddy_errno(void)
{
	return rte_errno;
}

static void (*log_sink)(const char *, size_t);

static ssize_t write_log(void *cookie __rte_unused, const char *text, size_t length)
{
	log_sink(text, length);
	return length;
}

int eddy_log_to(void (*sink)(const char *, size_t))
{
	log_sink = sink;
	FILE *stream = fopencookie(NULL, "w", (cookie_io_functions_t){ .write = write_log });
	return stream ? rte_openlog_stream(stream) : -1;
}

int eddy_link_is_up(uint16_t port)
{
	struct rte_eth_link link;
	int status = rte_eth_link_get_nowait(port, &link);
	return status < 0 ? status : link.link_status == RTE_ETH_LINK_UP;
}

/*
 * Stands in for the C library's. DPDK's af_packet driver joins even a lone queue to a fanout group,
 * numbered pid ^ ifindex. Two routers that start together on one host often get the same number,
 * and the second is refused. eddy has one queue a port, so it needs no group.
 */
int setsockopt(int socket, int level, int option, const void *value, socklen_t length)
{
	if (level == SOL_PACKET && option == PACKET_FANOUT)
		return 0;
	return syscall(SYS_setsockopt, socket, level, option, value, length);
}

static __thread int last_packet_socket = -1;

int eddy_last_packet_socket(void)
{
	return last_packet_socket;
}

/*
 * Stands in too. That driver opens its socket for every protocol and binds it only once its ring is
 * set up. In between it receives from all interfaces, and a router that starts under traffic would
 * forward those frames twice. With no protocol, the socket hears nothing until bind gives it one.
 */
int socket(int domain, int type, int protocol)
{
	if (domain != AF_PACKET)
		return syscall(SYS_socket, domain, type, protocol);
	return last_packet_socket = syscall(SYS_socket, domain, type, 0);
}
