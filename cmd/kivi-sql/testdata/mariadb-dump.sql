-- tables.sql, as MariaDB 10.11 dumps it with --hex-blob --skip-comments.
/*M!999999\- enable the sandbox mode */ 

/*!40101 SET @OLD_CHARACTER_SET_CLIENT=@@CHARACTER_SET_CLIENT */;
/*!40101 SET @OLD_CHARACTER_SET_RESULTS=@@CHARACTER_SET_RESULTS */;
/*!40101 SET @OLD_COLLATION_CONNECTION=@@COLLATION_CONNECTION */;
/*!40101 SET NAMES utf8mb4 */;
/*!40103 SET @OLD_TIME_ZONE=@@TIME_ZONE */;
/*!40103 SET TIME_ZONE='+00:00' */;
/*!40014 SET @OLD_UNIQUE_CHECKS=@@UNIQUE_CHECKS, UNIQUE_CHECKS=0 */;
/*!40014 SET @OLD_FOREIGN_KEY_CHECKS=@@FOREIGN_KEY_CHECKS, FOREIGN_KEY_CHECKS=0 */;
/*!40101 SET @OLD_SQL_MODE=@@SQL_MODE, SQL_MODE='NO_AUTO_VALUE_ON_ZERO' */;
/*!40111 SET @OLD_SQL_NOTES=@@SQL_NOTES, SQL_NOTES=0 */;
DROP TABLE IF EXISTS `counted`;
/*!50001 DROP VIEW IF EXISTS `counted`*/;
SET @saved_cs_client     = @@character_set_client;
SET character_set_client = utf8mb4;
/*!50001 CREATE VIEW `counted` AS SELECT
 NULL AS `n`,
 NULL AS `copies`,
 NULL AS `price` */;
SET character_set_client = @saved_cs_client;
DROP TABLE IF EXISTS `keyless`;
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE `keyless` (
  `n` int(11) DEFAULT NULL,
  `note` varchar(10) DEFAULT NULL,
  KEY `by_n` (`n`) COMMENT 'it''s'
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
/*!40101 SET character_set_client = @saved_cs_client */;

LOCK TABLES `keyless` WRITE;
/*!40000 ALTER TABLE `keyless` DISABLE KEYS */;
INSERT INTO `keyless` VALUES
(2,'twice'),
(NULL,NULL),
(2,'twice'),
(1,'once');
/*!40000 ALTER TABLE `keyless` ENABLE KEYS */;
UNLOCK TABLES;
DROP TABLE IF EXISTS `numbers`;
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE `numbers` (
  `id` int(11) NOT NULL AUTO_INCREMENT,
  `tiny` tinyint(4) DEFAULT NULL,
  `flag` tinyint(1) DEFAULT 1,
  `small` smallint(5) unsigned DEFAULT NULL,
  `medium` mediumint(9) DEFAULT -7,
  `big` bigint(20) DEFAULT NULL,
  `huge` bigint(20) unsigned DEFAULT NULL,
  `single` float DEFAULT NULL,
  `twice` double DEFAULT NULL,
  `price` decimal(10,2) NOT NULL DEFAULT 9.99,
  `wide` decimal(50,20) DEFAULT NULL,
  `bits` bit(12) DEFAULT NULL,
  PRIMARY KEY (`id`),
  UNIQUE KEY `one_big` (`big`),
  KEY `by_size` (`small`,`medium`)
) ENGINE=InnoDB AUTO_INCREMENT=6 DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci COMMENT='it''s numbers';
/*!40101 SET character_set_client = @saved_cs_client */;

LOCK TABLES `numbers` WRITE;
/*!40000 ALTER TABLE `numbers` DISABLE KEYS */;
INSERT INTO `numbers` VALUES
(1,-128,0,0,-8388608,-9223372036854775808,0,-1.5,-1.7976931348623157e308,-99999999.99,-123456789012345678901234567890.12345678901234567891,0x0000),
(2,127,1,65535,8388607,9223372036854775807,9223372036854775807,0.25,0.1,99999999.99,0.00000000000000000001,0x0FFF),
(3,0,NULL,1,0,0,4294967296,1024,2.5e-300,0.00,0.00000000000000000000,0x0027),
(4,NULL,1,NULL,-7,NULL,NULL,NULL,NULL,9.99,NULL,NULL);
/*!40000 ALTER TABLE `numbers` ENABLE KEYS */;
UNLOCK TABLES;
DROP TABLE IF EXISTS `odd texts`;
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE `odd texts` (
  `id` bigint(20) unsigned NOT NULL AUTO_INCREMENT,
  `select` varchar(40) DEFAULT 'it''s' COMMENT 'a "keyword"',
  `code` char(3) NOT NULL DEFAULT '',
  `body` text DEFAULT NULL,
  `raw` blob DEFAULT NULL,
  `fixed` binary(4) DEFAULT NULL,
  `short` varbinary(8) DEFAULT NULL,
  `size` enum('small','extra large') DEFAULT 'small',
  `tags` set('a','b','c') DEFAULT 'b,c',
  `doc` longtext CHARACTER SET utf8mb4 COLLATE utf8mb4_bin DEFAULT NULL CHECK (json_valid(`doc`)),
  PRIMARY KEY (`id`),
  UNIQUE KEY `one_select` (`select`),
  KEY `by_body` (`body`(10)),
  CONSTRAINT `known` CHECK (`code` <> 'bad')
) ENGINE=InnoDB AUTO_INCREMENT=104 DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
/*!40101 SET character_set_client = @saved_cs_client */;

LOCK TABLES `odd texts` WRITE;
/*!40000 ALTER TABLE `odd texts` DISABLE KEYS */;
INSERT INTO `odd texts` VALUES
(100,'Zoë 日本語 🥝','é','tab	 line\n return\r zero\0 end\Z back\\slash \'one\' \"two\" `three`',0x00FF27225C0A0D1A80C3,0x00010000,'','extra large','a,c','{\"k\": [1, \"it\'s \\\"é\\\"\", null]}'),
(101,'NULL','007','); DROP TABLE numbers; -- /* ? %_ */',0xF09FA5,0x61620000,0x5C,NULL,'','[]'),
(102,'','','','',NULL,NULL,'small',NULL,NULL),
(103,'it\'s','','trailing  ',NULL,NULL,NULL,'small','b,c',NULL);
/*!40000 ALTER TABLE `odd texts` ENABLE KEYS */;
UNLOCK TABLES;
DROP TABLE IF EXISTS `times`;
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE `times` (
  `day` date NOT NULL,
  `at` datetime(6) NOT NULL,
  `whole` datetime DEFAULT '2001-02-03 04:05:06',
  `span` time(6) DEFAULT NULL,
  `y` year(4) DEFAULT NULL,
  `stamp` timestamp NULL DEFAULT current_timestamp() ON UPDATE current_timestamp(),
  PRIMARY KEY (`at`,`day`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
/*!40101 SET character_set_client = @saved_cs_client */;

LOCK TABLES `times` WRITE;
/*!40000 ALTER TABLE `times` DISABLE KEYS */;
INSERT INTO `times` VALUES
('1000-01-01','1000-01-01 00:00:00.000000',NULL,'-838:59:58.500000',1901,'1970-01-01 00:00:01'),
('2024-02-29','1969-12-31 23:59:59.500000','2001-02-03 04:05:06',NULL,NULL,NULL),
('9999-12-31','9999-12-31 23:59:59.999999','2024-02-29 12:00:00','12:34:56.000007',2155,'2038-01-19 03:14:07');
/*!40000 ALTER TABLE `times` ENABLE KEYS */;
UNLOCK TABLES;
DROP TABLE IF EXISTS `unfilled`;
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE `unfilled` (
  `id` int(11) NOT NULL,
  PRIMARY KEY (`id`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
/*!40101 SET character_set_client = @saved_cs_client */;

LOCK TABLES `unfilled` WRITE;
/*!40000 ALTER TABLE `unfilled` DISABLE KEYS */;
/*!40000 ALTER TABLE `unfilled` ENABLE KEYS */;
UNLOCK TABLES;
/*!50001 DROP VIEW IF EXISTS `counted`*/;
/*!50001 SET @saved_cs_client          = @@character_set_client */;
/*!50001 SET @saved_cs_results         = @@character_set_results */;
/*!50001 SET @saved_col_connection     = @@collation_connection */;
/*!50001 SET character_set_client      = utf8mb4 */;
/*!50001 SET character_set_results     = utf8mb4 */;
/*!50001 SET collation_connection      = utf8mb4_general_ci */;
/*!50001 CREATE ALGORITHM=UNDEFINED */
/*!50013 DEFINER=`root`@`localhost` SQL SECURITY DEFINER */
/*!50001 VIEW `counted` AS select `k`.`n` AS `n`,count(0) AS `copies`,max(`m`.`price`) AS `price` from (`keyless` `k` join `numbers` `m` on(`m`.`id` = `k`.`n`)) group by `k`.`n` */;
/*!50001 SET character_set_client      = @saved_cs_client */;
/*!50001 SET character_set_results     = @saved_cs_results */;
/*!50001 SET collation_connection      = @saved_col_connection */;
/*!40103 SET TIME_ZONE=@OLD_TIME_ZONE */;

/*!40101 SET SQL_MODE=@OLD_SQL_MODE */;
/*!40014 SET FOREIGN_KEY_CHECKS=@OLD_FOREIGN_KEY_CHECKS */;
/*!40014 SET UNIQUE_CHECKS=@OLD_UNIQUE_CHECKS */;
/*!40101 SET CHARACTER_SET_CLIENT=@OLD_CHARACTER_SET_CLIENT */;
/*!40101 SET CHARACTER_SET_RESULTS=@OLD_CHARACTER_SET_RESULTS */;
/*!40101 SET COLLATION_CONNECTION=@OLD_COLLATION_CONNECTION */;
/*!40111 SET SQL_NOTES=@OLD_SQL_NOTES */;

