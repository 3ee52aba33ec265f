package stats

import (
	"time"

	"github.com/warmshelf/warmshelf/internal/certs"
	"github.com/warmshelf/warmshelf/internal/host"
)

// The rows of plain `stats` on restarts, certificates and the host's limits.

var (
	loadOutcomes = family{"warmshelf_restart_load_outcome",
		"1 for what became of the file of -e at the start, and 0 for the other outcomes.", []string{"outcome"}}
	certificateExpiry = family{"warmshelf_tls_certificate_expiry_timestamp_seconds",
		"When the first certificate of the server's chain expires, or the last of the client authorities.", []string{"certificate"}}
	certificateLifetime = family{"warmshelf_tls_certificate_lifetime_seconds",
		"The whole period of validity of that certificate.", []string{"certificate"}}
)

var loadSection = section{
	title: "The last load",
	about: "Shown with `-e`.",
	when:  func(r *Reading) bool { return r.health.Load != nil },
	rows: []row{
		{"restart_load_outcome", Text, "What became of the file of -e at the start: one of the outcomes below.",
			noMetric, func(r *Reading) value { return word(string(r.health.Load.Outcome)) }},
		outcomeRow(LoadRunning, "1 while the file is being loaded."),
		outcomeRow(LoadDone, "1 if the file was loaded."),
		outcomeRow(LoadNoFile, "1 if there was no file."),
		outcomeRow(LoadTooOld, "1 if the file was too old to be loaded."),
		outcomeRow(LoadRejected, "1 if the file was refused for another reason, which the log gives."),
		{"restart_load_items", Gauge, "Items that the start took from the file of -e.",
			metric("warmshelf_restart_load_items"), func(r *Reading) value { return integer(r.health.Load.Items) }},
		{"restart_load_seconds", Gauge, "Time that the start spent on the file of -e.",
			metric("warmshelf_restart_load_seconds"), func(r *Reading) value { return seconds(r.health.Load.Took) }},
	},
}

func outcomeRow(outcome LoadOutcome, help string) row {
	return row{noName, Gauge, help,
		loadOutcomes.with(string(outcome)), func(r *Reading) value { return oneIf(r.health.Load.Outcome == outcome) }}
}

var saveSection = section{
	title: "The next save",
	about: "Shown with `-e`, once the load is over. The disk is measured every 10 seconds.",
	when:  func(r *Reading) bool { return r.health.NextSave != nil },
	rows: []row{
		{"restart_save_bytes", Gauge, "Estimated size of the file that a stop would write now.",
			metric("warmshelf_restart_save_bytes"), func(r *Reading) value { return integer(r.health.NextSave.Needed) }},
		{"restart_disk_free_bytes", Gauge, "Free space for the file of -e; 0 if its directory cannot be written.",
			metric("warmshelf_restart_disk_free_bytes"), func(r *Reading) value { return integer(r.health.NextSave.Free) }},
		{"restart_save_fits", Gauge, "1 if a stop now could save every item.",
			metric("warmshelf_restart_save_fits"), func(r *Reading) value { return oneIf(r.health.NextSave.Fits()) }},
	},
}

var healthSection = section{
	title: "Files and certificates",
	about: "Each is shown if the server was given such a file.",
	rows: []row{
		{"flash_unusable_files", Gauge, "Files of ext_path that were asked for and are not in use.",
			metric("warmshelf_flash_unusable_files"), unusableFlashFiles},
		{"ssl_server_expires_at", Gauge, "When the first certificate of the server's chain expires, as Unix time.",
			certificateExpiry.with(certs.RoleServer), expiresAt(certs.RoleServer)},
		{"ssl_server_lifetime", Gauge, "That certificate's whole period of validity, in seconds.",
			certificateLifetime.with(certs.RoleServer), lifetime(certs.RoleServer)},
		{"ssl_client_ca_expires_at", Gauge, "When the last of the client authorities expires, as Unix time.",
			certificateExpiry.with(certs.RoleClientCA), expiresAt(certs.RoleClientCA)},
		{"ssl_client_ca_lifetime", Gauge, "That certificate's whole period of validity, in seconds.",
			certificateLifetime.with(certs.RoleClientCA), lifetime(certs.RoleClientCA)},
		{"reload_failed", Gauge, "1 if the last reload found a bad password or TLS file, and kept the old content.",
			metric("warmshelf_reload_failed"), reloadFailed},
	},
}

func unusableFlashFiles(r *Reading) value {
	if r.health.FlashFilesWanted == 0 {
		return none
	}
	return integer(r.health.FlashFilesWanted - r.health.FlashFilesInUse)
}

func expiresAt(role string) reader {
	return ofCertificate(role, func(e certs.Expiry) int64 { return e.At.Unix() })
}

func lifetime(role string) reader {
	return ofCertificate(role, func(e certs.Expiry) int64 { return int64(e.Lifetime / time.Second) })
}

// ofCertificate leaves its row out if no certificate has the role.
func ofCertificate(role string, figure func(certs.Expiry) int64) reader {
	return func(r *Reading) value {
		if r.parts.Certs == nil {
			return none
		}
		for _, e := range r.parts.Certs.Expiries() {
			if e.Role == role {
				return integer(figure(e))
			}
		}
		return none
	}
}

func reloadFailed(r *Reading) value {
	if !r.health.CanReload {
		return none
	}
	return oneIf(r.health.ReloadFailed)
}

var hostSection = section{
	title: "The host's limits",
	about: "Each limit is shown if it is set. The last two rows show what a [memory limit](operating.md#in-a-container) costs, if there is one.",
	rows: []row{
		{"host_machine_memory_bytes", Gauge, "Memory of the machine.",
			metric("warmshelf_host_machine_memory_bytes"), func(r *Reading) value { return ifPositive(r.host.Limits.MachineMemory) }},
		{"host_memory_limit_bytes", Gauge, "Memory limit of the container or service.",
			metric("warmshelf_host_memory_limit_bytes"), func(r *Reading) value { return ifPositive(r.host.Limits.Memory) }},
		{"host_cpu_limit_millicores", Gauge, "CPU quota of the container or service.",
			metric("warmshelf_host_cpu_limit_millicores"), func(r *Reading) value { return ifPositive(int64(r.host.Limits.CPU*1000 + 0.5)) }},
		{"host_task_limit", Gauge, "Most threads and processes, by the cgroup or by ulimit -u.",
			metric("warmshelf_host_task_limit"), func(r *Reading) value { return ifPositive(host.Tighter(r.host.Limits.Tasks, r.host.Limits.UserTasks)) }},
		{"host_address_space_limit_bytes", Gauge, "Limit of ulimit -v.",
			metric("warmshelf_host_address_space_limit_bytes"), func(r *Reading) value { return ifPositive(r.host.Limits.AddressSpace) }},
		{"host_open_files_limit", Gauge, "Limit of ulimit -n.",
			metric("warmshelf_host_open_files_limit"), func(r *Reading) value { return ifPositive(r.host.Limits.OpenFiles) }},
		{"connection_borrowed_bytes", Gauge, "Memory that the cache does without, so that connections fit the container's limit.",
			metric("warmshelf_connection_borrowed_bytes"), func(r *Reading) value { return integer(r.host.Borrowed) }},
		{"socket_buffer_limit_bytes", Gauge, "Receive buffer of each connection under the container's limit; 0 if the kernel chooses.",
			metric("warmshelf_socket_buffer_limit_bytes"), func(r *Reading) value { return r.ifMemoryIsLimited(r.host.SocketBuffer) }},
	},
}

func (r *Reading) ifMemoryIsLimited(bytes int64) value {
	if r.host.Limits.Memory <= 0 {
		return none
	}
	return integer(bytes)
}

var tlsSection = section{
	title: "TLS",
	about: "Shown with TLS.",
	when:  func(r *Reading) bool { return r.parts.Certs != nil },
	rows: []row{
		{"ssl_handshake_errors", Counter, "TLS handshakes that failed.",
			metric("warmshelf_tls_handshake_failures_total"), event(HandshakeErrors)},
		{"ssl_proto_errors", Counter, "Connections that broke the TLS protocol, or closed without a handshake.",
			noMetric, event(TLSErrors)},
		{"ssl_new_sessions", Counter, "TLS sessions that were not resumed.",
			noMetric, event(TLSSessions)},
		{"time_since_server_cert_refresh", Gauge, "Seconds since the certificates were loaded.",
			noMetric, func(r *Reading) value { return integer(int64(time.Since(r.parts.Certs.LastRefresh()) / time.Second)) }},
	},
}
