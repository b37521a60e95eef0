<?php
// Has WordPress install itself, save a draft and compare its schema. The arguments are the host, the port and WordPress's folder.
define('ABSPATH', $argv[3] . '/');
define('DB_HOST', "$argv[1]:$argv[2]");
define('DB_NAME', 'wordpress');
define('DB_USER', 'root');
define('DB_PASSWORD', '');
define('DB_CHARSET', 'utf8mb4');
define('DB_COLLATE', '');
define('WP_INSTALLING', true);
define('WP_SITEURL', 'http://localhost');
define('DISABLE_WP_CRON', true);
$table_prefix = 'wp_';
$_SERVER['HTTP_HOST'] = 'localhost';

// It is to send no mail and no request.
function wp_mail() { return true; }
require ABSPATH . 'wp-includes/plugin.php';
add_filter('pre_http_request', fn() => new WP_Error('offline'));

require ABSPATH . 'wp-settings.php';
require ABSPATH . 'wp-admin/includes/upgrade.php';

$installed = wp_install('Blog', 'admin', 'admin@example.org', false, '', 'password');
$id = wp_insert_post(['post_title' => 'Café ☕', 'post_content' => 'Text', 'post_author' => $installed['user_id'], 'tags_input' => ['drinks']], true);
wp_update_post(['ID' => $id, 'post_content' => 'More text']);
wp_cache_flush();
$draft = get_post($id);
echo "$draft->post_status $draft->post_title $draft->post_content $draft->post_date_gmt\n";
echo 'found ', (new WP_Query(['s' => 'CAFE', 'post_status' => 'draft']))->found_posts, "\n";
echo 'changes ', json_encode(dbDelta(wp_get_db_schema(), false)), "\n";
// While it installs, it asks for tables that are yet to be made.
foreach ($EZSQL_ERROR ?? [] as $failure) {
    if (!str_ends_with($failure['error_str'], "doesn't exist")) {
        echo "$failure[query]: $failure[error_str]\n";
    }
}
