package web

import (
	"github.com/warmshelf/warmshelf/internal/certs"
	"github.com/warmshelf/warmshelf/internal/stats"
)

var healthFigures = []figureMetric{
	{"restart_load_items", metric{"warmshelf_restart_load_items", gauge, "Items that the start took from the file of -e."}},
	{"restart_load_seconds", metric{"warmshelf_restart_load_seconds", gauge, "Time that the start spent on the file of -e."}},
	{"restart_save_bytes", metric{"warmshelf_restart_save_bytes", gauge, "Estimated size of the file that a stop would write now."}},
	{"restart_disk_free_bytes", metric{"warmshelf_restart_disk_free_bytes", gauge, "Free space for the file of -e; 0 if its directory cannot be written."}},
	{"restart_save_fits", metric{"warmshelf_restart_save_fits", gauge, "1 if a stop now could save every item."}},
	{"flash_unusable_files", metric{"warmshelf_flash_unusable_files", gauge, "Files of ext_path that were asked for and are not in use."}},
	{"host_machine_memory_bytes", metric{"warmshelf_host_machine_memory_bytes", gauge, "Memory of the machine."}},
	{"host_memory_limit_bytes", metric{"warmshelf_host_memory_limit_bytes", gauge, "Memory limit of the container or service."}},
	{"host_cpu_limit_millicores", metric{"warmshelf_host_cpu_limit_millicores", gauge, "CPU quota of the container or service."}},
	{"host_task_limit", metric{"warmshelf_host_task_limit", gauge, "Most threads and processes, by the cgroup or by ulimit -u."}},
	{"host_address_space_limit_bytes", metric{"warmshelf_host_address_space_limit_bytes", gauge, "Limit of ulimit -v."}},
	{"host_open_files_limit", metric{"warmshelf_host_open_files_limit", gauge, "Limit of ulimit -n."}},
	{"connection_borrowed_bytes", metric{"warmshelf_connection_borrowed_bytes", gauge, "Memory that the cache does without, so that connections fit the container's limit."}},
	{"socket_buffer_limit_bytes", metric{"warmshelf_socket_buffer_limit_bytes", gauge, "Receive buffer of each connection under the container's limit; 0 if the kernel chooses."}},
	{"reload_failed", metric{"warmshelf_reload_failed", gauge, "1 if the last reload found a bad password or TLS file, and kept the old content."}},
}

// health sends only the series of the features that are in use.
func (s scrape) health(general figures, loadOutcome string) {
	s.sendFigures(general, healthFigures)
	if loadOutcome != "" {
		for _, outcome := range []string{stats.LoadRunning, stats.LoadDone, stats.LoadNoFile, stats.LoadTooOld, stats.LoadRejected} {
			value := 0.0
			if outcome == loadOutcome {
				value = 1
			}
			s.send(metric{"warmshelf_restart_load_outcome", gauge, "1 for what became of the file of -e at the start, and 0 for the other outcomes."},
				value, label{"outcome", outcome})
		}
	}
	for _, role := range []string{certs.RoleServer, certs.RoleClientCA} {
		s.sendFigures(general, []figureMetric{
			{"ssl_" + role + "_expires_at", metric{"warmshelf_tls_certificate_expiry_timestamp_seconds", gauge,
				"When the first certificate of the server's chain expires, or the last of the client authorities."}},
			{"ssl_" + role + "_lifetime", metric{"warmshelf_tls_certificate_lifetime_seconds", gauge, "The whole period of validity of that certificate."}},
		}, label{"certificate", role})
	}
}
